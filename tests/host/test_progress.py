from doublewell.support import progress


def test_off_a_terminal_no_line_comes_twice(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    with progress.terminal_progress() as show:
        for _ in range(12):
            for step in range(101):
                show("Measuring", step / 100)
            show("Fitting", None)
    quarters = [f"Measuring: {share}%" for share in (25, 50, 75)]
    assert capsys.readouterr().err.splitlines() == ["Measuring...", *quarters, "Fitting..."]
