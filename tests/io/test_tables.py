import gzip
import tracemalloc
from random import Random

import numpy as np
import pytest

import jax_ashlwb as ash
from jax_ashlwb.io import text
from tests.io.spelling import saved, seeded, spelled

DIALECTS = [(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", "."), ("|", "."), ("  ", ".")]
NAMES = ["{}", "pos_{}", "{} (mm)", '"{}"', "{}Coord", "größe.{}"]


def respelled(random, points):
    delimiter, decimal = random.choice(DIALECTS)
    cell = random.choice(["{}", '"{}"'])
    edges = ["", ""] if delimiter == "  " else random.choices(["", delimiter], k=2)
    order, lines = [0, 1, 2], random.choice([[], ["Survey of 2024"], ["# a comment"]])
    if random.random() < 0.7:
        random.shuffle(order)
        name, case = random.choice(NAMES), random.choice([str.lower, str.upper])
        lines.append(delimiter.join(name.format(case("xyz"[k])) for k in order).join(edges))
    for row in points[:, order]:
        numbers = (cell.format(spelled(random, value).replace(".", decimal)) for value in row)
        lines += [delimiter.join(numbers).join(edges), *random.choice([[], [], ["# 1, 2.5"]])]
    return lines


@seeded()
def test_a_respelled_table_gives_the_same_points(read, monkeypatch, seeds):
    for random in map(Random, seeds):
        monkeypatch.setattr(text, "CHUNK", random.choice([7, 64, 1 << 18]))
        points = np.array([[random.randint(-999, 999) / 4 for _ in "xyz"] for _ in range(12)])
        found, notices = read("a.csv", saved(random, respelled(random, points)))
        np.testing.assert_array_equal(found.points, points)
        assert not notices


@seeded()
def test_a_damaged_table_names_the_file_and_the_line(read, monkeypatch, seeds):
    for random in map(Random, seeds):
        monkeypatch.setattr(text, "CHUNK", random.choice([7, 64, 1 << 18]))
        rows = [[str(random.randint(3, 99) / 4) for _ in "xyz"] for _ in range(12)]
        line = random.randrange(12)
        wrong = random.choice(["nan", "1e999", "n/a", "4 mm", "#REF!", "1.2.3", "$4", "1_0", "(4)"])
        rows[line][random.randrange(3)] = wrong
        content = random.choice(["\n", "\r\n", "\r"]).join(map(",".join, rows))
        with pytest.raises(ValueError, match=rf"a\.csv: line {line + 1},"):
            read("a.csv", content)


@pytest.mark.parametrize(
    ("content", "points"),
    [
        ("y,x\n1,2\n3,4", [[2, 1], [4, 3]]),
        ("x2,x10,x1\n1,2,3\n4,5,6", [[3, 1, 2], [6, 4, 5]]),
        ("y,x,theta\n1,2,3\n4,5,6", [[2, 1, 3], [5, 4, 6]]),
        ("y,x,vy,vx\n1,2,3,4\n5,6,7,8", [[2, 1, 4, 3], [6, 5, 8, 7]]),
        ("y,x\nmm,mm\n1,2\n3,4", [[2, 1], [4, 3]]),
        ("# y x\n1 2\n3 4", [[2, 1], [4, 3]]),
        ("y versus x\n1 2 3\n4 5 6", [[1, 2, 3], [4, 5, 6]]),
        ("height,width\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("1st,2nd\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("2theta,counts\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("Points:0,Points:1\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("t,x,y\n0,1,2\n1,3,4\n2,5,6", [[0, 1, 2], [1, 3, 4], [2, 5, 6]]),
        ("density,refractive index\n1,1.5\n2,1.25", [[1, 1.5], [2, 1.25]]),
        ("acid,grid\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("Survey\n0,5\n1,7\n2,4", [[0, 5], [1, 7], [2, 4]]),
        ("x,y\n0,1\n0.5,2.0", [[0, 1], [0.5, 2]]),
        ('"1,5","2,25"\n"3","4,5"', [[1.5, 2.25], [3, 4.5]]),
        ("1/2,3\n4,-1/4", [[0.5, 3], [4, -0.25]]),
        ("```csv\n1,2\n3,4\n```\n", [[1, 2], [3, 4]]),
    ],
)
def test_headers_and_notations(read, content, points):
    found, notices = read("a.csv", content)
    np.testing.assert_array_equal(found.points, points)
    assert not notices


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("PointID,a,b\n7,0.5,1\n3,2,4", "'PointID' is an index"),
        ("a,b,node_id\n0.5,1,7\n2,4,3", "'node_id' is an index"),
        ("a,b,label\n0.5,1,u\n2,4,v", "line 2, column 3: 'u'"),
        ("x,y,height\n1,2,3\n4,5,n/a\n7,8,9", "line 3, column 3: 'n/a'"),
        ("x,y,height\n1,2,3 mm\n4,5,6 mm", "line 2, column 3: '3 mm'"),
        ("name,x,y\na,1,2\nb,3,?", "line 3, column 3: '\\?'"),
        ("name,x,y\na,1,2\nb,3", "line 3, column 3: ''"),
        ("name,x,y\na,1\nb,3,4", "line 2, column 3: ''"),
        ("name;x;y\na;1;2\n7", "line 3, column 2"),
        ("name,x,y\na,1,2\nb,c,d\ne,3,4", "line 3, column 2"),
        ("name,x,y\na,1,2\nb,3,4\nTotal,4,6", "line 4: the row 'Total' is no point"),
        ('x,y,name\n1,2,"a\n3,4,b"', "line 2: a quoted cell does not end"),
        ("name,x,y\na,1,2\nb,7,3,4", "line 3: 4 cells"),
        (",0,1\n0,0.5,1.0\n1,2.0,4.0", "is an index"),
        ('"","V1","V2"\n"1",0.5,1\n"2",2,4', "is an index"),
        ('"V1" "V2"\n"1" 0.5 1\n"2" 2 4', "R's row names"),
        ("x\ty\n4\t0.5\t1\n9\t2\t4", "R's row names"),
        ("a,b\n1,0.5,1\n2,2,4\n3,0,0", "R's row names"),
        ('"1",0.5,1\n"2",2,4\n"3",0,0', "R's row names"),
        ("4 mm,0 mm\n1,2\n3,4", "line 1, column 1: '4 mm'"),
        ("x,y\n4mm,0mm\n1,2", "line 2, column 1: '4mm'"),
        ("$4,$0\n1,2", "line 1, column 1"),
        ("45°;-3,5°\n1;2", "line 1, column 1"),
        ("(4,0)\n1,2", "line 1, column 1"),
        ("x=4,y=0\n1,2", "line 1, column 1"),
        ("4 metres,n/a\n1,2", "line 1, column 1"),
        ("1;2,5\n" * 50_000 + "1.5;2\n", "on line 50001 a point"),
        (",1,2\n" * 70_000 + "3,1,2\n", "line 70001"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_what_is_no_coordinate_is_refused(read, content, message):
    with pytest.raises(ValueError, match=rf"a\.csv: .*{message}"):
        read("a.csv", content)


@pytest.mark.parametrize(
    ("content", "left_out"),
    [
        ("x,y,label\n0.5,1,a\n2,4,b", "column 'label' is"),
        ("x,y,label\n0.5,1,3a\n2,4,7", "column 'label' is"),
        ("x,y,label\n0.5,1,0\n2,4,1", "column 'label' is"),
        ('y,note,x\n1,"left, top",0.5\n4,,2', "column 'note' is"),
        ("x,y,note\n0.5,1,\n2,4,", "column 'note' is"),
        ("x,y,note\n0.5,1\n2,4,v1.2", "column 'note' is"),
        ("Survey\n\nName;X [mm];Y [mm]\nP.1;0,5;1\n# gone\nP.2;2;4\n", "column 'Name' is"),
        ('kind,x,y\n,mm,mm\ntree,"0,5",1\nwall,2,4', "column 'kind' is"),
        ('# x (m) y (m) what\n0.5 1 "a b"\n2 4 c', "column 'what' is"),
        ("x\ty\tnx\tny\twhat\n0.5\t1\t0\t1\ta b\n2\t4\t1\t0\tc", "columns 'nx', 'ny', 'what' are"),
        ("PointID,x,y\n7,0.5,1\n3,2,4", "column 'PointID' is"),
        ("Unnamed: 0,x,y\n0,0.5,1\n1,2,4", "column 'Unnamed: 0' is"),
        (",x,y\n0,0.5,1\n1,2,4", "column 1 is"),
        ("Point No.;y;x\n1;1;0,5\n2;4;2", "column 'Point No.' is"),
        ("i,x,y\n1,0.5,1\n2,2,4", "column 'i' is"),
        ("# id x y\n1 0.5 1\n2 2 4", "column 'id' is"),
        ("id,x,y\n,mm,mm\n1,0.5,1\n2,2,4", "column 'id' is"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_named_axes_are_read_without_labels_and_indices(read, content, left_out):
    found, (notice,) = read("a.csv", content)
    np.testing.assert_array_equal(found.points, [[0.5, 1], [2, 4]])
    assert f"the {left_out} left out" in notice


def test_labels_are_left_out_of_every_block(read, monkeypatch):
    monkeypatch.setattr(text, "CHUNK", 64)
    content = "label,z,x,y\n" + "".join(f"p{k},{k},1,2\n" for k in range(1000))
    found, _ = read("a.csv", content)
    np.testing.assert_array_equal(found.points, [[1, 2, k] for k in range(1000)])
    with pytest.raises(ValueError, match="line 1002, column 4"):
        read("a.csv", content + "last,1,2,n/a")


def test_the_header_of_pandas_gives_a_warning(read):
    found, (notice,) = read("a.csv", "0,1,2\n5.0,6.5,7.0\n8.0,9.0,7.5\n")
    np.testing.assert_array_equal(found.points, [[5, 6.5, 7], [8, 9, 7.5]])
    assert "a.csv: line 1: '0,1,2' is taken for the header" in notice
    found, (notice,) = read("a.csv", "0,1\n1,0\n")
    np.testing.assert_array_equal(found.points, [[0, 1], [1, 0]])
    assert "is taken for a point" in notice


def test_a_code_page_may_show_late_and_a_file_may_be_packed(read):
    content = b"1,2\n" * 100_000 + "# größe\n3,4\n".encode("cp1252")
    found, _ = read("a.CSV.gz", gzip.compress(content))
    np.testing.assert_array_equal(found.points, [[1, 2]] * 100_000 + [[3, 4]])


def test_a_large_table_takes_little_more_memory_than_its_numbers(tmp_path, rng):
    points = rng.normal(size=(1000, 3))
    np.savetxt(tmp_path / "a.txt", points)
    (tmp_path / "a.txt").write_text((tmp_path / "a.txt").read_text() * 200)
    tracemalloc.start()
    found = ash.load_set(tmp_path / "a.txt")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found.points, np.tile(points, (200, 1)))
    assert peak < 3 * found.points.nbytes


def test_too_little_memory_is_an_error_that_names_the_file(read, monkeypatch):
    monkeypatch.setattr(np, "loadtxt", lambda *_, **__: np.empty(1 << 56))
    with pytest.raises(ValueError, match=r"a\.csv: there is too little memory"):
        read("a.csv", "1,2\n3,4\n")
