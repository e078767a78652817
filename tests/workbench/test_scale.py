"""A history in partitions, and blocks on a Dask cluster, give the results of one machine's memory."""

import socket
import subprocess
import sys

import pandas as pd
import pytest

import books
import mortgagelab as ml
from mortgagelab.data import reader
from mortgagelab.data.files import sources
from mortgagelab.data.partitions import blocks
from mortgagelab.data.partitions.table import gather
from mortgagelab.studies import cash_flows, rate_shock
from mortgagelab.studies.rate_shock.settings import RateShockSettings
from support import cli, keep_notebooks, published, refresh


@pytest.mark.parametrize("tape", ["holds the contracts", "lacks a loan and the borrowers"])
def test_a_history_in_partitions_is_the_same_history_with_the_same_counts(tmp_path, monkeypatch, tape):
    monkeypatch.setattr(sources.TextSource, "CHUNK_BYTES", 2**23)
    history = books.book(1500).history
    rows = pd.concat([history, history[::1000]]).sample(frac=1, random_state=0)
    rows.loc[[7, 20_001, 60_002], "balance"] = -1
    contracts = history.drop_duplicates("loan_id").drop(columns=["month", "balance", "exit", "rate"])
    if tape == "holds the contracts":
        rows = rows[["loan_id", "month", "balance", "exit", "rate"]]
    else:
        rows, contracts = rows.drop(columns="birth_year"), contracts[1:].drop(columns="borrower_id")
    rows.to_csv(tmp_path / "months.csv", index=False)
    contracts.to_csv(tmp_path / "contracts.csv", index=False)
    (tmp_path / "kept").mkdir()
    given = {
        "paths": [tmp_path / "months.csv"],
        "contracts": [tmp_path / "contracts.csv"],
        "mapping": {"reading": {"bad_rows": "drop", "partition_rows": 15_000}},
    }
    whole, pieces = reader.read("history", **given), reader.read("history", **given, folder=tmp_path / "kept")
    assert len(pieces.map(len)) > 4
    seconds = whole.select_dtypes("datetime").dtypes  # Parquet keeps them as milliseconds.
    pd.testing.assert_frame_equal(
        gather(pieces).astype(seconds).sort_values(["loan_id", "month"], ignore_index=True), whole
    )
    assert sorted(pieces.attrs["notes"]) == sorted(whole.attrs["notes"])
    assert sum(pieces.map(lambda piece: piece.borrower_id.nunique())) == whole.borrower_id.nunique()


def test_the_loan_studies_give_the_same_outputs_from_partitions(workspace, tmp_path):
    keep_notebooks(workspace, 0, 17, 18, 20, 21, 30, 31, 60, 61, 62)
    book = books.book(1500)
    book.history.to_parquet(tmp_path / "history.parquet")
    book.macro.to_csv(tmp_path / "rates.csv", index=False)
    files, found = (
        [
            "default-risk/default_rates",
            "default-risk/roll_rates",
            "default-risk/lgd",
            "cash-flows/ecl",
            "cash-flows/credit_backtest",
            "prepayment/cpr",
            "prepayment/forecast",
            "prepayment/out_of_time",
            "curtailment/backtest",
            "curtailment/forecast",
            "cash-flows/cash_flows",
        ],
        [],
    )
    for rows in (1_000_000, 22_000):
        outputs = refresh(
            workspace,
            "cash-flows",
            "--history",
            tmp_path / "history.parquet",
            "--macro",
            tmp_path / "rates.csv",
            "--set",
            f"partition_rows={rows}",
            "--set",
            "draws=50",
        )
        found.append([pd.read_csv(outputs / f"{name}.csv") for name in files])
    assert len(list((workspace / ".mortgagelab" / "tables").glob("history-*/*.parquet"))) > 3
    for whole, pieces in zip(*found, strict=True):
        pd.testing.assert_frame_equal(whole, pieces, rtol=1e-3, atol=1e-4)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, each a process of its own on the loopback address."""
    port, quiet = free_port(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    address, dask, local = (
        f"tcp://127.0.0.1:{port}",
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    processes = [subprocess.Popen([*dask, "scheduler", *local, "--port", str(port)], **quiet)]
    processes += [
        subprocess.Popen(
            [*dask, "worker", address, *local, "--nthreads", "2", "--no-nanny", "--local-directory", str(tmp_path)],
            **quiet,
        )
        for _ in range(2)
    ]
    try:
        from distributed import Client

        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        ml.use_scheduler(None)
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_results_even_if_a_worker_is_killed(cluster, tmp_path, monkeypatch):
    address, workers = cluster
    monkeypatch.setattr(rate_shock.simulation, "PARTITION", 128)
    monkeypatch.setattr(cash_flows.book, "PARTITION", 1024)
    paper, synthetic = published("rate_shock"), books.book(3000)
    borrowers = rate_shock.Book.of(books.tapes(2000).query("as_of == as_of.max()"), paper, RateShockSettings())
    loans = books.cash_flow_book(books.tape(3000), synthetic.history, synthetic.macro)
    (tmp_path / "rows").mkdir()
    for year, rows in synthetic.history.assign(ends=lambda t: t.exit.notna()).groupby(synthetic.history.month.dt.year):
        rows.to_parquet(tmp_path / "rows" / f"{year}.parquet")

    def results():
        shocks = {"S4": rate_shock.Shock(0.06, repayments=True)}
        payments = rate_shock.simulate(borrowers, shocks, rate_shock.published_groups(paper, borrowers), 1, 20).payments
        return (
            payments,
            cash_flows.project(loans, {}).flows,
            ml.logit("ends ~ rate + type", tmp_path / "rows", cluster="loan_id").table(),
        )

    local = results()
    ml.use_scheduler(address)
    whole = results()
    assert all(blocks.runtime.client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    monkeypatch.setattr(blocks.runtime, "progress", lambda label, done, count: done == 3 and workers[0].kill())
    wounded = results()
    assert workers[0].poll() is not None
    for expected, *others in zip(local, whole, wounded, strict=True):
        for other in others:
            pd.testing.assert_frame_equal(other, expected, rtol=1e-11, atol=0)


def test_an_unreachable_scheduler_is_refused_before_any_notebook(workspace):
    done = cli("refresh", "-w", workspace, "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert (
        done.returncode,
        "cannot be reached" in done.stderr,
        "Traceback" in done.stderr,
        "00_data" in done.stdout,
    ) == (2, True, False, False)
