"""SRDF: which links need not be checked against each other."""

from xml.etree.ElementTree import Element

import numpy as np

from jax_ashlwb.io.robot.assembly import Assembly, listed

# Later rules override earlier ones, as in MoveIt. Each has the attributes that name its links.
_RULES = {
    "disable_default_collisions": ("link",),
    "enable_collisions": ("link1", "link2"),
    "disable_collisions": ("link1", "link2"),
}


def checked(root: Element, assembly: Assembly) -> np.ndarray:
    """For each two parts, whether the file leaves them to be checked."""
    if root.tag != "robot" or root.find("link") is not None:
        raise ValueError("this is no SRDF; pass the file with the <disable_collisions> as srdf")
    if macro := next((one.tag for one in root if one.tag.startswith("xacro:")), None):
        raise ValueError(f"<{macro}> is never run; expand it first, with: xacro FILE > robot.srdf")
    links = np.array([part.link for part in assembly.parts], str)
    wanted = np.ones((len(links), len(links)), bool)
    unknown = []
    for tag, attributes in _RULES.items():
        for rule in root.iterfind(tag):
            names = [rule.get(attribute, "") for attribute in attributes]
            if not all(names):
                raise ValueError(f"a <{tag}> lacks {' or '.join(attributes)}; add it")
            unknown += [name for name in names if name not in assembly.links]
            first = links == names[0]
            second = links == names[1] if names[1:] else np.ones_like(first)
            wanted[np.ix_(first, second)] = wanted[np.ix_(second, first)] = "enable" in tag
    if unknown:
        assembly.notices.append(
            f"The SRDF's rules for {listed(unknown)} have no effect: the robot has no such links."
        )
    return wanted
