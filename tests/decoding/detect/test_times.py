import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from streamclust.core.times import as_times
from tests.decoding.reading import decoder, fed


def times_in(*cells, name="t"):
    text = f"{name};x;y\n" + "".join(f"{cell};1;2\n" for cell in cells)
    result = fed(decoder(time=name), text.encode())
    return [time[:19].removesuffix("T00:00:00") for time in result.times]


def test_a_year_of_two_digits_is_not_far_in_the_future(caplog):
    assert times_in("7/21/62", "7/1/35", "1-Jul-68", "7/1/99", "7/1/00", "7/1/34") == [
        *("1962-07-21", "1935-07-01", "1968-07-01", "1999-07-01", "2000-07-01", "2034-07-01")
    ]
    assert "read as 1935 to 2034: one is 1962" in caplog.text


def test_a_recent_year_of_two_digits_needs_no_warning(caplog):
    assert times_in("7/21/24") == ["2024-07-21"]
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    ["2021-03", "2021/3", "03/2021", "Mar 2021", "March-2021", "2021 Mar", "2021M03", "2021年3月"],
)
def test_a_month_is_its_first_day_on_both_paths(text):
    assert times_in(*[text] * 200, "2021-13", "2021-00") == ["2021-03-01"] * 200


def test_a_model_takes_a_month_as_a_time():
    assert as_times(["2021-03"], 1)[0] == np.datetime64("2021-03-01")


@pytest.mark.parametrize("name", ["Date", "order_date", "Kaufdatum", "日付"])
def test_day_numbers_are_dates_in_a_column_named_so(name, caplog):
    times = times_in(*["44197", "44197.3333333333"] * 100, "0", name=name)
    assert times == ["2021-01-01", "2021-01-01T08:00:00"] * 100
    assert "44197 is 2021-01-01" in caplog.text


@pytest.mark.parametrize(("count", "words"), [(44197, "day numbers"), (2021, "years")])
def test_other_small_counts_stay_seconds_with_a_warning(count, words, caplog):
    assert times_in(count)[0].startswith("1970-01-01T")
    assert f"{words}, save them as dates" in caplog.text


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("number_format", [14, 31, 57])
def test_a_workbook_s_date_format_makes_a_number_a_date(epoch, number_format):
    book, saved, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.epoch = epoch
    book.active.append(["t", "x", "y"])
    book.active.append([datetime.date(2021, 3, 4), 1, 2])
    book.active["A2"].number_format = "mm-dd-yy"  # the built-in format 14
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'FmtId="14"', b'FmtId="%d"' % number_format))
    assert fed(decoder(time="t"), changed.getvalue()).times == ["2021-03-04T00:00:00.000000"]


def test_a_workbook_s_own_format_outranks_the_regional_date_with_its_number():
    book, saved, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["t", "x", "y"])
    book.active.append([datetime.date(2021, 3, 4), 1.5, 2])
    book.active["A2"].number_format = "mm-dd-yy"  # the built-in format 14
    book.active["B2"].number_format = "0.000"  # the workbook's first own format, 164
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            text = old.read(name).replace(b'FmtId="14"', b'FmtId="31"')
            new.writestr(name, text.replace(b'FmtId="164"', b'FmtId="57"'))
    read = fed(decoder(time="t"), changed.getvalue())
    assert (read.times, read.points) == (["2021-03-04T00:00:00.000000"], [[1.5, 2]])
