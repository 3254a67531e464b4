"""What is refused, and that each piece of advice leads to the right reading."""

import ast
import re
import warnings

import numpy as np
import pytest

import anynoise as an
from anynoise.files.reading.tables.entry import read_table
from anynoise.files.reading.tables.options import Options

U = [1.5, 2.25, 0.5, 3.75, 1.25, 2.5, 0.75, 3.5, 1.75, 2.75, 0.25, 3.25]
BOTH = [[u, -u] for u in U]


def rows(pattern):
    return "".join(pattern.format(u=u, v=-u, i=i, d=i + 1) + "\n" for i, u in enumerate(U))


PLAIN = rows("{u},{v}")
DAYS = rows("2024-01-{d:02},{u}")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table.txt").write_text(content, encoding="utf-8")
        return an.read(tmp_path / "table.txt", **options)

    return read


# The text, the reason, and the values from following each piece of advice that has its value, in order.
REFUSALS = {
    "a name with a delimiter": ("u,speed, m/s\n" + PLAIN, "3 names and the rows have 2", [BOTH, BOTH]),
    "too few names": ("a,b\n" + rows("{u},{v},{u}"), "2 names and the rows have 3", [[[u, -u, u] for u in U]] * 2),
    "numbers for names": (
        "0,1\n" + rows("{v},{u}"),
        "counts the columns",
        [np.negative(BOTH), [[0, 1], *np.negative(BOTH)]],
    ),
    "a fault in the first cell": ("#DIV/0!,2.5\n" + PLAIN, "line 1 .*'#DIV/0!'", [[[np.nan, 2.5], *BOTH]]),
    "a fault in the last row": ("u\n" + rows("{u}") + "#NUM!\n", "line 14 .*'#NUM!'", [[*U, np.nan]]),
    "a word in the first row": ("u,v\n1.5,lost\n" + PLAIN, "line 2 .*'lost' under v", [[[1.5, np.nan], *BOTH]]),
    "a word for most values": (
        "u v\n" + "1.5 MM\n" * 20 + rows("{u} {v}"),
        "'MM' under v",
        [[[1.5, np.nan]] * 20 + BOTH],
    ),
    "a setting or data": ("u,v\nGain,10\n" + PLAIN, "line 2 .*a setting or a row of data", []),
    "a marked value": ("u,v\n" + PLAIN + "1.5*,2\n" + PLAIN, r"line 14 .*'1.5\*'.*mend it$", []),
    "a short first row": ("a,b,c\n1.5,2\n" + rows("{u},{v},{u}"), "line 2 .*2 cells", []),
    "a hole between blanks": ("a b c\n" + rows("{u} {v} 1") + "1.5   1\n" + rows("{u} {v} 1"), "line 14 .*2 cells", []),
    "two channels in turn": ("Channel,1\nu,v\n" + PLAIN + "Channel,2\nu,v\n" + PLAIN, "line 15 .*other settings", []),
    "a comment or the names": ("u,v\n# new,sensor\n" + PLAIN, "line 1 .*comment on line 2", [BOTH, BOTH]),
    "too large": ("u\n1.5\n1e999\n2\n", "line 3 .*too large", []),
    "one column or two": ("1,5\n2,25\n", "ambiguous", [[1.5, 2.25], [[1, 5], [2, 25]]]),
    "thousands": ("a;b\n1,234;5\n2,345;6\n", "thousands", [[[1234, 5], [2345, 6]], [[1.234, 5], [2.345, 6]]]),
    "a long code": ("u\n" + rows("{u}") + "99999999\n", "of 99999999 ", [[*U, np.nan], [*U, 99999999]]),
    "no such day": (
        "year,month,day,u\n" + rows("2024,2,{d},{u}") + "2024,2,30,7\n",
        "line 14 .*'2024 2 30'",
        [[*U, 7]],
    ),
    "a repeated day": ("date,u\n" + DAYS + "2024-01-12,7\n", "lines 13 and 14 .*same time", [[*U, 7]]),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_the_advice_of_a_refusal_gives_the_right_reading(read, case):
    content, reason, outcomes = REFUSALS[case]
    with pytest.raises(ValueError, match=reason) as refusal:
        read(content)
    advice = re.findall(r"--[\w-]+ \S+ \((\w+)=(.+?)\)", str(refusal.value))
    for (option, value), expected in zip(advice, outcomes, strict=True):
        options = {option: ast.literal_eval(value)} | ({"column": "u"} if "--column" in str(refusal.value) else {})
        np.testing.assert_array_equal(read(content, **options).values, expected)


@pytest.mark.parametrize(
    ("content", "first", "second"),
    [
        ("u,v\n" + PLAIN + "v,u\n" + rows("{v},{u}"), BOTH, np.negative(BOTH)),
        ("date,u\n" + DAYS + "\nDaily sums\ntime,a,b\n" + rows("{i},{u},{v}"), U, BOTH),
        ("time,a,b\n" + rows("{i},{u},{v}") + "\ndate,u\n" + "".join(DAYS.splitlines(True)[:4]), BOTH, U[:4]),
        ("time,u\n" + rows("{i},{u}") + "time,u\n" + rows("{i},{v}"), U, np.negative(U)),
    ],
)
def test_one_of_several_tables_is_chosen_by_its_header(read, content, first, second):
    with pytest.raises(ValueError, match="header_line") as refusal:
        read(content)
    lines = re.search(r"(\d+) or (\d+)", str(refusal.value)).groups()
    for line, expected in zip(lines, (first, second), strict=True):
        with warnings.catch_warnings(action="ignore", category=an.DataWarning):
            np.testing.assert_array_equal(read(content, header_line=int(line)).values, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("u,v\n" + PLAIN + "Mean,2.1,\n", "left out line 14"),
        ("time,u\n" + rows("{i}h30,{u}"), "times such as '0h30' are not understood"),
        ("u,v\n" + rows("{u},{v}%"), "left out v"),
    ],
)
def test_nothing_that_may_be_data_is_left_out_silently(read, content, message):
    with pytest.warns(an.DataWarning, match=message):
        assert len(read(content).values) == len(U)


def test_uneven_dates_in_columns_of_numbers_are_still_no_data(read):
    with pytest.warns(an.DataWarning, match="rows as they stand"):
        assert read("year,month,day,u\n" + rows("2024,2,{d},{u}") + "2024,2,12,7\n").names == ["u"]


def test_one_repeated_row_with_another_flag_is_no_second_station(read):
    with pytest.raises(ValueError, match="same time"):
        read("date,u,flag\n" + rows("2024-01-{d:02},{u},ok") + "2024-01-12,7,again\n")


@pytest.mark.parametrize(
    "code", [99, -99, 99.9, -99.99, 999.999, 9999999, -999999999, 9999.99, 99999.9, -9.99, -9, 9.9e37, -9.99e33]
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_nines_of_any_sign_and_length(tmp_path, code, dtype):
    code = -9999999 if dtype is np.float32 and code == -999999999 else code
    np.save(path := tmp_path / "a.npy", np.array([code, *U, code, code], dtype))
    with pytest.raises(ValueError, match="looks like a code") as refusal:
        an.read(path)
    for missing in ("auto", re.search(r"--missing (\S+)", str(refusal.value))[1]):
        np.testing.assert_array_equal(an.read(path, missing=missing).values, [np.nan, *U, np.nan, np.nan])


def test_a_negative_code_is_found_however_wide_the_range_and_real_nines_stay(read):
    flows = "".join(f"{20000 * u:.0f}\n" for u in U)
    with pytest.raises(ValueError, match="of -999"):
        read(f"flow\n{flows}-999\n")
    for real in (990, 9, 9.9, 0.99):
        assert read("u\n" + rows("{u}") + f"{real}\n").values[-1] == real


def test_the_facts_of_a_reading(tmp_path):
    lines = rows("{d};2024-01-{d:02};{u};ok;").splitlines()
    text = "\n".join(["Title", "record;date;u;flag;spare", *reversed(lines[:3] + lines[5:9] + lines[10:]), "End"])
    (path := tmp_path / "a.csv").write_text(text)
    facts = read_table(path, "a", Options(), None).facts
    assert (facts.header_line, facts.first_line, facts.last_line, facts.rows, facts.delimiter) == (2, 3, 11, 9, ";")
    assert (facts.time_columns, facts.notes) == (["date"], ["newest first"])
    assert facts.left_out == [("record", "counts the rows"), ("flag", "text"), ("spare", "no numbers")]
