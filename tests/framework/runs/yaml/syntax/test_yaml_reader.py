import math
import random
import re

import pytest
import yaml

from sbpfdec.runs.yaml.syntax.literals import scalar
from sbpfdec.runs.yaml.syntax.nodes import ConfigError, MappingNode, SequenceNode
from sbpfdec.runs.yaml.syntax.overrides import overridden
from sbpfdec.runs.yaml.syntax.reader import MAX_BYTES, read_yaml

RUN = """\
mesh: {lower: [-1,-1], elements: 1e3, periodic: Yes}
time:
  dt: 2e-5
  span: [1/3, 2*pi]
callbacks:
  - &first {name: energy, interval: 100}
  - *first
  - {<<: *first, interval: '5', label: no}
Bz: x^2
"""
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(30))


def plain(node):
    if isinstance(node, MappingNode):
        return {key.text: plain(value) for key, value in node.entries}
    if isinstance(node, SequenceNode):
        return [plain(item) for item in node.items]
    with node.locating_errors():
        return node.text if node.quoted else scalar(node.text)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(text, *overrides):
        (tmp_path / "run.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return overridden(
            read_yaml("run.yaml"), overrides, {}, ["mesh", "time", "callbacks", "new"]
        )

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_values_mean_what_their_author_meant(read, encoding):
    root = read(RUN.replace("\n", "\r\n").encode(encoding))
    top = root.mapping(["mesh", "time", "callbacks", "bz"])
    mesh, time = top["mesh"].mapping(), top["time"].mapping()
    assert (mesh["elements"].integer(), mesh["periodic"].boolean()) == (1000, True)
    assert (time["dt"].number(), time["dt"].location) == (2e-5, "run.yaml:3")
    assert plain(time["span"]) == [1 / 3, 2 * math.pi]
    assert top["bz"].formula()(x=3.0) == 9
    assert plain(top["callbacks"])[2] == {"name": "energy", "interval": "5", "label": "no"}
    assert yaml.safe_load("[2e-5, no]") == ["2e-5", False]


def test_tabs_between_tokens_are_spaces(read):
    tabbed = re.sub(r"(?<=\S) ", "\t", RUN).replace("\n", "\t# note\n\t\n\t# note\n")
    assert plain(read(tabbed)) == plain(read(RUN))
    root = read("a\t: [1,\n\t\t2\t+\t3\n\t]\t\nb: 'x\ty'")
    assert plain(root) == {"a": [1, 5], "b": "x\ty"}


def test_windows_1252_is_read_even_among_utf_8(read):
    text = "a: 'µm – 5 €' # é\nb: 2×3²\n"
    assert plain(read(text.encode("cp1252"))) == {"a": "µm – 5 €", "b": 18}
    assert plain(read(text.encode("cp1252") + "c: π".encode()))["c"] == math.pi


@pytest.mark.parametrize("text", ["1.5um", "1.5 µm", "200THz", "2*10fs", "1.5*nm", "45°", "3 m"])
def test_a_unit_is_named_as_such(read, text):
    with pytest.raises(ConfigError, match=r"^run.yaml:1: .*numbers take no units"):
        read(f"a: {text}").get("a").number()


def test_a_constant_may_be_called_like_a_unit(read):
    assert read("a: 3*nm").get("a").number({"nm": 0.5}) == 1.5
    with pytest.raises(ConfigError, match=r"such as \* is missing"):
        read("a: 3nm").get("a").number({"nm": 0.5})


def test_text_from_a_word_processor(read):
    root = read("a:\n\u00a0\u00a0– −1\n\u00a0\u00a0– “8”\nb:\u00a0it’s")
    assert plain(root) == {"a": [-1, "8"], "b": "it’s"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", ":3: the key 'a' is repeated; it is first at run.yaml:1"),
        ("a:\n\tb: 1", ":2: .*tab"),
        ("a: 1\nb: !!python/name:math.pi", ":2: the tag !!python/name"),
        (BOMB, r":\d+: more than 50,000 values"),
        ("a: &a [*a]", ":1: unknown anchor"),
        ("[" * 2000, ":1: .*32 levels"),
        ("#" * (MAX_BYTES + 1), ": .*larger than"),
        (b"a: 1\nb: \x81\n", ":2: the byte 0x81"),
        ("a: 1\n \tb: 2", ":2: .*tab"),
        ('a: "C:\\Users\\me"', ":1: .*Windows path in single quotes"),
        ('a: "D:\\data"', ":1: .*Windows path in single quotes"),
        ("a: 1\nb: \x07", ":2: the character"),
        ("a: [1\nb: 2", ":2: invalid YAML.*line 1"),
        ("a: 1\n---\na: 2", ":3: .*second"),
        ("# nothing", ":1: the file is empty"),
        ("a: {dt: 0,002}", ":1: a decimal comma"),
        ("a: [0, 1,5]", ":1: a decimal comma"),
        ("a: [0,05]", ":1: a decimal comma"),
        ("a: 0,5", ":1: .*decimal comma"),
        ("a: 9**9**9", ":1: .*not finite"),
        ("a: {b: max(x, y)}", ":1: .*needs quotes"),
        ("a: {dt:1}", ":1: .*colon and a space"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_bad_files(read, text, message):
    with pytest.raises(ConfigError, match="^run.yaml" + message):
        plain(read(text))


@pytest.mark.parametrize(
    ("text", "access", "message"),
    [
        ("1.5", lambda node: node.integer(), "must be an integer"),
        ("[1]", lambda node: node.number(), "expected a number, got a list"),
        ("", lambda node: node.number(), "got nothing"),
        ("2*omga", lambda node: node.number({"omega": 1}), "did you mean 'omega'"),
        ("maybe", lambda node: node.boolean(), "true or false"),
        ("pecc", lambda node: node.name("boundary", ["pec", "pmc"]), "did you mean 'pec'"),
        ("[1]", lambda node: node.sequence(2), "length 2"),
        ("{spam: 1}", lambda node: node.mapping(["span"]), "did you mean 'span'"),
        ("{dt: 1, DT: 2}", lambda node: node.mapping(["dt"]), "repeated"),
        ("{dt: 1}", lambda node: node.mapping(["dt"], ["span"]), "'span' is missing"),
    ],
)
def test_accessors_give_the_line(read, text, access, message):
    with pytest.raises(ConfigError, match=f"^run.yaml:2: .*{message}"):
        access(read(f"first: 1\nvalue: {text}").mapping()["value"])


def test_overrides(read):
    overrides = ["Mesh.lower=(0,1)", "callbacks.0.interval=7", "callbacks.3.name=a", "new.b=1/4"]
    run = plain(read(RUN, *overrides))
    assert (run["mesh"]["lower"], run["new"]) == ([0, 1], {"b": 0.25})
    assert [item.get("interval") for item in run["callbacks"]] == [7, 100, "5", None]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("callbacks.9.name=a", "length 3"),
        ("time.dt.x=1", "single value"),
        ("time..dt=1", "not a path"),
        ("time.dt", "name=value"),
        ("time.dt=0,5", "decimal comma"),
    ],
)
def test_a_bad_override_is_blamed_rather_than_the_file(read, override, message):
    with pytest.raises(ConfigError, match=f"^--set {override}: .*{message}"):
        plain(read(RUN, override))


def test_damaged_files_raise_nothing_else(read):
    generator, refused = random.Random(0), 0
    for _ in range(400):
        characters = list(RUN)
        for _ in range(2):
            characters[generator.randrange(len(RUN))] = generator.choice("[]{},:&*!?|'\"\\\t\n -0")
        try:
            plain(read("".join(characters)))
        except ConfigError:
            refused += 1
    assert 0 < refused < 400
