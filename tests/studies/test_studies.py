"""Studies give the same numbers however they are run, and survive what batches meet."""

import contextlib
import datetime
import json
import multiprocessing
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

import pfsm_cli as pfsm
from pfsm_cli.report.results_file import load_results
from pfsm_cli.studies import sweep as sweeping
from pfsm_cli.studies import workers as working
from tests import plugins

STUDY = {
    "controllers": [{"controller": "mpc", "rho": [1e-6, 1e-5], "bandwidth": 200}],
    "trajectories": [{"shape": "sine", "duration": 0.2, "each": {"freq": [10, 50]}}],
    "tolerances": {"gain": [0.9, 1], "latency": [-5e-5, 0]},
    "seeds": [3, 4],
}


def study_file(**changes):
    Path("study.yaml").write_text(json.dumps(STUDY | changes))
    return "study.yaml"


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(sweeping, "_BATCH_TICKS", 1)


@pytest.fixture
def alone():
    return pfsm.sweep(pfsm.load_study(study_file()), "alone.h5", jobs=1)


def after_each_result(monkeypatch, action):
    monkeypatch.setattr(sweeping, "progress_bar", lambda *_: contextlib.nullcontext(action))


def test_a_case_is_what_the_stages_give_one_by_one(s330, alone):
    plan = pfsm.compile_plan(s330, rho=1e-5, bandwidth=200)
    plant = replace(s330, dynamics=s330.dynamics.scaled(0.9))
    run = pfsm.simulate(
        plan, pfsm.make_trajectory("sine", freq=50, duration=0.2), plant=plant, rig=pfsm.Rig(latency=2e-4), seed=4
    )
    (case,) = (
        c for c in alone if c["case"].endswith("1e-05 bandwidth=200 / sine 50 Hz gain=0.9 latency_s=-5e-05 seed=4")
    )
    assert len(alone) == 32 and case["rmse"] == pytest.approx(pfsm.score(run).rmse)


def test_every_format_holds_the_same_table(cli):
    paths = [cli(f"sweep {study_file(name='=cmd, é')} --jobs 1 -o results.{s}").path for s in ("h5", "csv", "json")]
    first, *others = map(load_results, paths)
    assert others == [first, first] and first[0]["experiment"] == "=cmd, é"


@pytest.mark.slow
def test_the_same_numbers_on_two_workers_even_if_one_is_killed(alone, monkeypatch, small_batches):
    killed = []

    def kill_one(share):
        if share > 0.1 and not killed:
            killed.append(multiprocessing.active_children()[0])
            killed[0].kill()

    after_each_result(monkeypatch, kill_one)
    assert pfsm.sweep(pfsm.load_study("study.yaml"), "pool.h5", jobs=2) == alone and killed


@pytest.mark.slow
def test_the_same_numbers_on_dask_even_if_a_worker_is_killed(alone, monkeypatch, small_batches, tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", processes=False, protocol="tcp"
    ) as cluster:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [
            subprocess.Popen(command, cwd=tmp_path_factory.mktemp("elsewhere"), stderr=subprocess.DEVNULL)
            for _ in range(2)
        ]
        try:
            cluster.wait_for_workers(2, timeout=120)
            after_each_result(monkeypatch, lambda share: share > 0.1 and workers[0].kill())
            assert pfsm.sweep(pfsm.load_study("study.yaml"), "dask.h5", scheduler=cluster.scheduler_address) == alone
            assert workers[0].wait(10) != 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_an_interrupted_study_resumes(cli, alone, monkeypatch, small_batches):
    shares = []

    def interrupt(share):
        shares.append(share)
        if share == 0.25 and len(shares) < 10:
            raise KeyboardInterrupt

    after_each_result(monkeypatch, interrupt)
    stopped = cli("sweep study.yaml --jobs 1 -o out.json")
    assert stopped.status == 130 and "stopped with 8 of 32" in stopped.err and not Path("out.json").exists()
    resumed = cli("sweep study.yaml --jobs 1 -o out.json")
    assert "8 of 32" in resumed.err and len(shares) == 32 + 2
    assert json.loads(Path("out.json").read_text()) == alone and not list(Path().glob(".pfsm*"))


def test_a_failed_case_is_recorded_and_gates_ci(cli):
    unstable = {"controller": "pid", "kp": 30, "ki": 1, "kd": 0}
    limited = [{"shape": "sine", "freq": 10, "max_rmse": 0.01}, {"shape": "sine", "freq": 400, "max_rmse": 0.01}]
    results = cli(
        "sweep --jobs 1", study_file(controllers=[unstable, "mpc"], trajectories=limited, tolerances={}, seeds=1)
    ).out
    report = cli("report --format json --junit out.xml --html page.html --plot plot.png", stdin=results)
    assert report.status == 1 and [case["passed"] for case in report.json] == [False, False, True, False]
    assert (
        "unstable" in report.json[0]["reason"] and ElementTree.parse("out.xml").find("testsuite").get("failures") == "3"
    )


def test_on_hardware_each_case_is_a_run_of_its_own(cli):
    results = load_results(
        cli(
            "sweep --hw tests.plugins:Lag --jobs 2 -o out.h5", study_file(controllers=["mpc"], tolerances={}, seeds=1)
        ).path
    )
    assert [pfsm.score(pfsm.load_run(case["name"])).rmse for case in results] == [case["rmse"] for case in results]
    assert len(results) == 2 and not results[0]["simulated"] and plugins.calls[-1][0] == "close"


@pytest.mark.parametrize(("days", "flags", "is_kept"), [(0.9, "", True), (30, "", False), (30, "--resume", True)])
def test_old_measurements_are_resumed_only_when_asked(cli, monkeypatch, days, flags, is_kept):
    def interrupt(share):
        if share == 0.5:
            raise KeyboardInterrupt

    line = f"sweep {study_file(controllers=['mpc'], tolerances={}, seeds=1)} --hw tests.plugins:Lag -o out.json"
    with monkeypatch.context() as patched:
        after_each_result(patched, interrupt)
        assert cli(line).status == 130
    (journal,) = Path().glob(".pfsm-study*")
    then = (datetime.datetime.now(datetime.UTC) - datetime.timedelta(days)).isoformat(timespec="seconds")
    journal.write_text(json.dumps(json.loads(journal.read_text()) | {"date": then, "rmse": 0.123}))
    resumed = cli(f"{line} {flags}")
    first, second = load_results(resumed.path)
    assert (first["rmse"] == 0.123) == (first["date"] == then) == is_kept == ("--resume" not in resumed.err)
    assert second["date"] > then


def test_an_unstable_design_is_marked_and_its_warning_kept(cli):
    unstable = {"controller": "paper", "label": "published"}
    swept = cli("sweep --jobs 1 -o out.csv", study_file(controllers=[unstable, "mpc"], tolerances={}, seeds=1))
    warned = [any("unstable" in text for text in case["warnings"]) for case in load_results(swept.path)]
    assert warned == [True, True, False, False]
    for table in (swept.err, cli("report out.csv --html page.html").out, Path("page.html").read_text("utf-8")):
        assert "pole radius 1.2" in table and "(!)" in table and "simulated on s330" in table


def test_a_study_on_another_mirror_than_its_model_says_so(cli, s330):
    pfsm.save_model(replace(s330, dynamics=s330.dynamics.scaled(0.8)), "mine.h5")
    study = {"models": ["mine.h5"], "controllers": ["pid"], "tolerances": {}, "seeds": 1}
    usual = load_results(cli("sweep --jobs 1", study_file(**study)).path)[0]
    own = load_results(cli("sweep --jobs 1", study_file(**study, plants=["mine.h5"])).path)[0]
    assert (usual["plant"], usual["plant_is_model"]) == ("s330", False) and "'plants'" in usual["warnings"][0]
    assert (own["plant"], own["plant_is_model"]) == ("mine.h5", True) and "'plants'" not in str(own["warnings"])


def test_a_study_requires_any_figure(cli):
    steps = [{"shape": "step", "duration": 0.05, "at": 0.02}]
    steps.append(steps[0] | {"name": "strict", "require": {"rise_ms": {"max": 0.01}}})
    study = {"require": {"rise_ms": {"max": 5}, "share_scored": {"min": 1}}, "experiments": [{"trajectories": steps}]}
    Path("study.yaml").write_text(json.dumps(study))
    report = cli("report --format json", cli("sweep study.yaml --jobs 1").path)
    lax, strict = report.json
    assert (
        report.status == 1 and lax["passed"] and [each[:9] for each in strict["failures"]] == ["x_rise_ms", "y_rise_ms"]
    )
    assert json.loads(strict["require"]) == {"rise_ms": {"max": 0.01}, "share_scored": {"min": 1}}
    refused = cli("sweep", study_file(require={"rise_s": {"max": 5}}))
    assert refused.status == 2 and "did you mean 'rise_ms'" in refused.err


def test_a_scheduler_with_no_workers_says_so(cli, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(working, "_WORKER_TIMEOUT", 0.3)
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", processes=False, protocol="tcp"
    ) as cluster:
        result = cli("sweep --scheduler", cluster.scheduler_address, study_file())
    assert result.status == 2 and "waiting" in result.err and "it has no workers" in result.err


def test_the_shipped_studies_expand():
    sizes = {name: len(pfsm.load_study(name).cases) for name in ("paper", "ablation", "tolerance")}
    assert sizes == {"paper": 76, "ablation": 120, "tolerance": 1000}
    quoted = {case.labels["case"]: case.labels["published_rmse"] for case in pfsm.load_study("paper").cases}
    assert quoted["Tables 5 and 6, sine / paper / sine 200 Hz"] == 0.1174
    assert quoted["Tables 5 and 6, sine / mpc / sine 200 Hz"] is None


def test_entries_with_one_name_are_told_apart():
    Path("study.yaml").write_text(
        "trajectories: [{shape: sine, freq: 10, amp: 0.1}, {shape: sine, freq: 10, amp: 0.8}]"
    )
    labels = [case.labels["trajectory"] for case in pfsm.load_study("study.yaml").cases]
    assert labels == ["sine 10 Hz amp=0.1", "sine 10 Hz amp=0.8"]


def test_a_study_of_disturbances(cli, plan):
    shaking = {"shape": "sine", "amp": 0.05, "duration": 0.5, "each": {"freq": [5, 80]}}
    Path("study.yaml").write_text(json.dumps({"disturbances": ["none", "jitter-lines", shaking]}))
    path = cli("sweep study.yaml --jobs 1").path
    errors = {case["disturbance"]: case["rms_error"] for case in load_results(path)}
    alone = pfsm.simulate(plan, duration=0.5, disturbance=pfsm.load_disturbance("jitter-lines"))
    assert errors["jitter with lines"] == pytest.approx(1000 * pfsm.score(alone).rms)
    assert errors[""] < errors["sine 5 Hz"] < errors["sine 80 Hz"]
    table = cli("report --plot plot.svg", path).out
    assert "rms error, µrad" in table and "hold in sine 80 Hz" in table
    assert "'disturbances'" in cli("sweep study.yaml --hw tests.plugins:Lag").err
