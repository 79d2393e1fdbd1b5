import pytest

from tests.support.billing import EMPTY, POOR, POSTPAID, RICH, Books
from tests.support.product import TOLLGATE

pytestmark = pytest.mark.usefixtures("either_ledger")


@pytest.fixture
def books(tmp_path):
    return Books(tmp_path)


def test_a_new_ledger_starts_with_the_labs_accounts(books):
    assert [
        (a["msisdn"], a["imsi"], a["payment"], a["balance"], a["reserved"]) for a in books.json("account", "list")
    ] == [
        (RICH, "001010000000001", "prepaid", "100.00", "0.00"),
        (POOR, "001010000000002", "prepaid", "1.00", "0.00"),
        (POSTPAID, "001010000000003", "postpaid", "0.00", "0.00"),
        (EMPTY, "001010000000004", "prepaid", "0.00", "0.00"),
    ]
    assert books.json("account", "show", "001010000000002") == books.json("account", "show", "+" + POOR)
    assert "no account 999" in books.run("account", "show", "999", status=1).stderr
    assert "exists" in books.run("account", "add", "5", "--imsi", "001010000000001", status=1).stderr
    assert books.url or (books.state / "ledger.sqlite").stat().st_mode & 0o077 == 0


def test_a_reference_pays_once_even_in_a_race(books, processes):
    racers = [
        processes.start(TOLLGATE, "account", "topup", POOR, "2.5", "--reference", "v1", *books.options)
        for _ in range(6)
    ]
    assert [racer.popen.wait(60) for racer in racers] == [0] * 6
    assert books.json("account", "topup", POOR, "2.50", "--ref", "v1")["applied"] is False
    for other in ((POOR, "3"), (RICH, "2.5")):
        assert "another top-up" in books.run("account", "topup", *other, "--ref", "v1", status=1).stderr
    for amount in ("0", "1,5", "1e3", "0.0000001"):
        books.run("account", "topup", POOR, amount, status=2)
    assert books.audit()[POOR] == (3500000, 2)
    assert (
        books.run("account", "statement", POOR, "--csv").stdout.splitlines()[-1].endswith("topup,v1,,,,,,,2.50,3.50,")
    )
    assert books.json("account", "statement", POOR, "--until", "2020-01-01")["entries"] == []


@pytest.mark.parametrize(
    "content",
    [
        "MSISDN,IMSI,Balance\r\n0800123,001010000000099,1234.5\r\n".encode("utf-8-sig"),
        "Customers, 3\n\nBalance;Who;imsi;msisdn\n1.234,50 \u20ac;Zo\u00eb;'001010000000099;0800 123\n;;;\n".encode(
            "utf-16"
        ),
        b'sep=,\nmsisdn,imsi,opening balance\n="0800123",="001010000000099","1,234.50"',
    ],
)
def test_import_as_spreadsheets_save_it(books, tmp_path, content):
    (tmp_path / "in.csv").write_bytes(content)
    assert books.json("account", "import", tmp_path / "in.csv") == dict(added=1, present=0)
    assert books.json("account", "import", tmp_path / "in.csv") == dict(added=0, present=1)
    account = books.json("account", "show", "0800123")
    assert (account["imsi"], account["balance"]) == ("001010000000099", "1234.50")


@pytest.mark.parametrize(
    "row, complaint",
    [
        ("2;;prepaid;1.234", "two ways"),
        ("2;;weekly;1", "prepaid or postpaid"),
        ("1;;prepaid;1", "earlier line"),
        ("2;1010000000099;prepaid;1", "leading zeros"),
        ("4,477E+11;;;", "spreadsheet has rounded"),
        ("2;001010000000001;;", f"belongs to the account {RICH}"),
        (f"{RICH};;postpaid;", "exists with another"),
        ("2;;prepaid;1;50", "more cells"),
    ],
)
def test_import_takes_all_rows_or_none(books, row, complaint):
    error = books.run(
        "account", "import", "-", input=f"msisdn;imsi;payment;balance\n1;;prepaid;5\n{row}\n", status=1
    ).stderr
    assert ":3: " in error and complaint in error
    assert len(books.audit()) == 4
