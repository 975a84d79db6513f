from specshare_baselines._basics.report import Report, Table

NAME = "<b>$x$\x1b[2J"


def test_users_text_stays_text_in_a_terminal_and_in_a_page():
    report = Report(NAME, [Table([["User", "Name"], ["0", NAME]]), NAME])
    assert report.text().count("<b>$x$\\x1b[2J") == 3
    assert report.html().count("&lt;b&gt;$x$") == 3
    assert "<b>" not in report.html()


def test_columns_line_up():
    assert Table([["a", "b"], ["long", "c"]]).text() == "a      b\nlong   c"
