"""XML text as a tree of elements. Nothing outside the text is ever read."""

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from jax_ashlwb.io.text import decode, quoted

# Robots' files often break XML's rules for these two, as the parser of ROS lets them: they have
# "--" in a comment, or a licence above the declaration.
_WITHOUT_CONTENT = re.compile(r"<!--.*?(?:-->|\Z)|<\?xml\s[^>]*>", re.DOTALL)


def parse(data: bytes) -> Element:
    """The root. A prefix such as `xacro:` stays in its name, and need not be declared."""
    text = _WITHOUT_CONTENT.sub(lambda found: "\n" * found[0].count("\n"), decode(data))
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = _refuse_entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise ValueError(
            f"line {error.lineno}: the XML is broken ({expat.ErrorString(error.code)}); correct it "
            "there, or export the file again"
        ) from error
    return builder.close()


def _refuse_entity(name: str, *_: object) -> None:
    raise ValueError(f"the XML entity {quoted(name)} is not expanded; write its text in place")
