"""A check is judged once, and one that fails is shown with every summary."""

import pytest

from benchmarks.small_fits import small_fit
from isopleth.client import Client, FailedCheckWarning
from service.cli import main
from tests.support import READ_KEY


def missed_pattern():
    """Counts that follow a wave along a row of regions, under independent effects."""
    request = small_fit(regions=40)
    return request | {"model": request["model"] | {"field": {"type": "iid"}}}


def outcomes(answer):
    return {verdict["check"]: verdict["outcome"] for verdict in answer["verdicts"]}


def test_a_failed_check_is_in_the_summary_for_every_process_and_key(client, keyed_server, fitted):
    address = fitted(missed_pattern())
    summary, checks = (client.get(f"{address}/{route}").json() for route in ("summary", "checks"))
    assert summary["verdicts"] == checks["verdicts"]
    assert (outcomes(summary)["convergence"], outcomes(summary)["morans_i"]) == ("passed", "failed")
    (warning,) = (one for one in summary["warnings"] if one["code"] == "residual_autocorrelation")
    assert warning["remedies"][0] == {"pointer": "/model/field/type", "action": "set", "value": "bym2"}
    # This process has not worked the checks out, and is told not to.
    with keyed_server.client(READ_KEY) as reader:
        assert reader.get(f"{address}/summary?checks=false").json() == summary


def test_the_command_line_the_client_and_the_report_show_it(server, fitted, capsys, tmp_path):
    fit_id = fitted(missed_pattern()).rpartition("/")[2]
    assert main(["status", fit_id, "--url", server.url]) == 0
    printed = capsys.readouterr()
    assert "Pattern left among neighbours: FAILED." in printed.out
    assert "Calibration: passed." in printed.out
    assert "in place of independent effects" in printed.err
    assert main(["report", fit_id, "-o", str(tmp_path / "report.html"), "--url", server.url]) == 0
    assert "missed a spatial pattern" in capsys.readouterr().err
    assert "This fit has failed a check" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with Client(server.url) as api, pytest.warns(FailedCheckWarning, match="missed a spatial pattern"):
        assert outcomes(api.get(fit_id).summary().attrs)["morans_i"] == "failed"


def test_the_verdict_on_convergence_names_the_estimates_that_break_its_rule(client, fitted):
    summary = client.get(f"{fitted(small_fit(draws=10))}/summary").json()
    verdict = summary["verdicts"][0]
    assert (verdict["outcome"], verdict["warning"]["code"]) == ("failed", "not_converged")
    assert [one["code"] for one in summary["warnings"]].count("not_converged") == 1
    for name, estimate in summary["parameters"].items():
        assert verdict["failing"][name] == ["rhat"] * (estimate["rhat"] > 1.01) + ["ess_bulk"]
