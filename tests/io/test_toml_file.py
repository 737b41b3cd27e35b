import datetime
import random
import warnings
from typing import Annotated, Literal

import msgspec
import pytest

from jxva.errors import Faults, InputError, InputWarning
from jxva.io.toml_file import read_settings, try_settings


class Csa(msgspec.Struct):
    threshold: Annotated[float, msgspec.Meta(ge=0)] = 0.0
    spread: float = 0.0
    direction: Literal["two_way", "post_only"] = "two_way"

    def __post_init__(self):
        if self.spread > 1:
            raise ValueError("the spread is above 100%")


class NettingSet(msgspec.Struct):
    counterparty: str
    csa: Csa | None = None


class Book(msgspec.Struct):
    date: datetime.date
    paths: Annotated[int, msgspec.Meta(ge=1, le=100)] = 8
    grid: str | list[str | datetime.date] = "3M"
    exercise: Literal["european"] | int = "european"
    hazard: float | list[tuple[float, float]] = 0.0
    netting_sets: dict[str, NettingSet] = msgspec.field(default_factory=dict)


TEXT = """date = 2026-01-05
grid = ["1Y", 2030-01-01]
exercise = 4
hazard = [[1, "3.5%"], [2.5, "25bp"]]
[netting_sets.A]
counterparty = "Société"
csa = { threshold = "10m", direction = "Post_Only" }
"""
BOOK = Book(
    datetime.date(2026, 1, 5),
    grid=["1Y", datetime.date(2030, 1, 1)],
    exercise=4,
    hazard=[(1.0, 0.035), (2.5, 0.0025)],
    netting_sets={"A": NettingSet("Société", Csa(1e7, direction="post_only"))},
)


@pytest.fixture
def save(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(content):
        (tmp_path / "book.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return "book.toml"

    return save


@pytest.mark.filterwarnings("ignore::jxva.errors.InputWarning")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_as_notepad_saves_it(save, encoding):
    assert read_settings(save(TEXT.replace("\n", "\r\n").encode(encoding)), Book) == BOOK


def test_every_fault_at_once_and_the_sound_rest(save):
    path = save("""date = "2026-01-05"
pahts = 3
paths = 0
exercise = true
hazard = [[1, nan], [2]]
netting_sets.A = { counterparty = "X", csa = { threshold = 5, spread = inf, direction = "twoways" } }
netting_sets."B 2".csa = { threshold = -1, spread = 2 }
""")
    faults = Faults()
    sound = Book(datetime.date(2026, 1, 5), netting_sets={"A": NettingSet("X", Csa(5.0))})
    assert try_settings(path, Book, faults) == sound
    with pytest.raises(InputError) as error:
        read_settings(path, Book)
    assert len(faults) == len(error.value.faults)
    assert [fault.removeprefix("book.toml, ") for fault in error.value.faults] == [
        "pahts: unknown key; did you mean 'paths'?",
        "paths: must be at least 1 and at most 100, not 0",
        "exercise: expected 'european' or a whole number, not true",
        "hazard[0][1]: must be a finite number, not nan",
        "hazard[1]: has 1 entries but needs 2",
        "netting_sets.A.csa.spread: must be a finite number, not inf",
        "netting_sets.A.csa.direction: expected 'post_only' or 'two_way', not 'twoways'; did you mean 'two_way'?",
        'netting_sets."B 2".csa.threshold: must be at least 0, not -1',
        'netting_sets."B 2".csa: the spread is above 100%',
        'netting_sets."B 2".counterparty: missing; expected text in quotes',
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("hazard = 3.5%", 'write "3.5%" in quotes'),
        ("hazard = 0,5", "decimal point"),
        ('hazard = "1,250"', "expected a number"),
        ('paths = "12"', "leave out the quotes"),
        ("grid = “3M”", "straight quotes"),
        ('grid = "C:\\data"', "Windows path"),
        ("grid = " + "[" * 5000, "nested too deeply"),
        ("hazard = 0x" + "f" * 5000, "expected a number"),
    ],
    ids=lambda text: text[:20],
)
def test_common_slips_get_a_hint(save, line, message):
    with pytest.raises(InputError, match=message):
        read_settings(save(f"date = 2026-01-05\n{line}\n"), Book)


def test_a_missing_file_or_a_folder(tmp_path):
    for path, message in ((tmp_path / "none.toml", "no such file"), (tmp_path, "cannot be read")):
        with pytest.raises(InputError, match=message):
            read_settings(path, Book)


def test_any_bytes_give_settings_or_a_clean_error(save):
    draw, outcomes = random.Random(1), set()
    for _ in range(500):
        data = bytearray(TEXT.encode())
        place, pool = draw.randrange(len(data)), draw.choice([b"\"'[]{}=.,\n 09", range(256)])
        data[place : place + draw.randint(0, 4)] = draw.choices(pool, k=draw.randint(0, 3))
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                outcomes.add(type(read_settings(save(bytes(data)), Book)))
        except InputError as error:
            assert all(fault.startswith("book.toml") for fault in error.faults)
            outcomes.add(InputError)
    assert outcomes == {Book, InputError}
