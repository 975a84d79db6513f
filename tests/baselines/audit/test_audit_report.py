from specshare_baselines import Audit, Interval, UserAudit, audit


def test_an_audit_prints_its_figures_and_verdict():
    result = audit("default", "round-robin")
    title, _, header, _, second_user, *rest = str(result).splitlines()
    assert title == "not deviation-proof"
    assert header.split() == ["User", "Obeying", "Best", "response", "Gain"]
    # User 1 has the odd slots, 0.9 / 1.9 of the weight, and earns 0.1647 in the others.
    assert second_user.split() == ["1", "0.4737", "0.5604", "0.0867"]
    assert "NashConv, the sum of the gains: 0.1647" in rest
    assert "not certified" not in str(result)
    assert ">0.5604</td>" in result._repr_html_()
    assert "Gain            0.0867" in repr(result.users[1])


def test_an_estimate_is_marked_as_not_certified():
    ends = Interval(0.0, 0.25)
    tight = UserAudit(ends, ends, ends, None, "cells")
    wide = UserAudit(ends, ends, ends, None, "cells", Interval(0.1, 0.2))
    for result in (wide, Audit((tight, wide), ends, None)):
        assert str(result).startswith("undecided")
        assert "[0.1000, 0.2000]" in str(result)
        assert "not certified" in str(result)
