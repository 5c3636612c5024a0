import pytest
from commands import analogopt_command
from hardware_cases import oscillator

import analogopt as ao
from analogopt import hardware
from analogopt.viz import hardware as figures


def test_ideal_parts_report_the_optimum(expected):
    done = analogopt_command("hardware", "three-assets", "--profile", "ideal", "--json")
    assert done.status == 0 and done.json["status"] == "settled"
    assert done.json["objective"] == pytest.approx(expected["three-assets"]["objective"], 1e-5)
    assert done.json["study"]["yield"]["share"] == 1
    assert not done.json["machines"]["lucidac"]["fits"]


def test_a_whole_study(tmp_path):
    files = [tmp_path / name for name in ("a.svg", "parts.csv", "trials.csv")]
    arguments = ["hardware", "chance-capacity", "--trials", 12, "--budget", "--set", "rho=3"]
    arguments += ["--part", "offset=0.01", "--sweep", "rail=4,inf"]
    done = analogopt_command(*arguments, "--plot", files[0], "--bom", files[1], "--csv", files[2])
    assert done.status == 0 and all(file.stat().st_size > 500 for file in files)
    assert all(text in done.out for text in ("yield within 0.01", "rho = 3", "input offset"))
    data = analogopt_command(*arguments, "--json").json
    assert data["budget"][0]["name"] == "input offset"
    assert [study["saturated"] for study in data["sweep"]["studies"]] == [1, 0]


def test_a_saved_netlist_that_oscillates_is_no_answer(tmp_path):
    ao.save_netlist(oscillator(0.2), path := tmp_path / "ring.json")
    done = analogopt_command("hardware", path, "--part", "gain_bandwidth=1e5", "--json")
    assert (done.status, done.json["outcome"]) == (1, "oscillating")
    assert analogopt_command("hardware", path, "--t-end", 1).status == 0


def test_an_infeasible_problem_is_no_answer(tmp_path):
    for command in (["hardware"], ["spice", "-o", tmp_path / "a.cir"]):
        done = analogopt_command(*command, "three-assets", "--set", "target=0.2", "--json")
        assert (done.status, done.json["status"]) == (1, "infeasible")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ofset = 1e-3", "unknown key 'ofset'; did you mean 'offset'?"),
        ("resistor_tolerance = -0.01", "resistor_tolerance cannot be negative"),
        ("resistor_tolerance = 5", "(0.01 is 1 %)"),
        ('resistor_tolerance = "1%"', "must be a plain number"),
        ("offset = nan", "offset must be from 0"),
        ("offset = true", "must be a plain number"),
        ("offset = " + "9" * 400, "offset must be from 0"),
        ("open_loop_gain = 0", "open_loop_gain must be from 1"),
        ("readout_bits = 7.5", "whole number"),
        ("rail = 0.3\ndiode_drop = 0.6", "above the diode_drop"),
        ("[opamp]\ngain = 1e5", "a profile has no tables"),
        ('base = "precise"', "did you mean 'precision'?"),
        ("version = 2", "newer analogopt"),
        ("", "the profile is empty"),
        ("offset 1", "not valid TOML"),
    ],
)
def test_a_bad_profile_gets_one_clear_error(text, cause, tmp_path):
    (path := tmp_path / "parts.toml").write_text(text)
    done = analogopt_command("hardware", "three-assets", "--profile", path)
    assert done.status == 2 and not done.out
    assert cause in done.err and done.err.count("parts.toml") == 1 and done.err.count("\n") == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--profile", "general"], "unknown profile 'general'"),
        (["--profile", "none.toml"], "no such file"),
        (["--trials", 0], "trials must be from 1"),
        (["--seed", -1], "seed must be from 0"),
        (["--accuracy", 0], "accuracy must be positive"),
        (["--part", "offset"], "--part 'offset': write NAME=VALUE"),
        (["--part", "rail=-1"], "--part: rail cannot be negative"),
        (["--sweep", "rail"], "write NAME=VALUE,VALUE"),
        (["--sweep", "rial=1,2"], "did you mean 'rail'"),
        (["--plot", "a.txt"], "must end in"),
        (["--part", "noise=1e-3", "--part", "noise_bandwidth=1e12"], "lower noise_bandwidth"),
    ],
)
def test_bad_options(arguments, cause):
    done = analogopt_command("hardware", "three-assets", *arguments)
    assert done.status == 2 and cause in done.err


def test_a_profile_builds_on_a_shipped_one(tmp_path):
    (path := tmp_path / "parts.toml").write_text('base = "precision"\nrail = inf', "utf-16")
    assert hardware.load_profile(path) == hardware.load_profile(
        "precision", rail=float("inf"), title=""
    )


def test_without_a_rate_the_design_slows_down_for_slow_parts():
    built = hardware.build(ao.load("three-assets"), hardware.Profile(gain_bandwidth=100))
    assert built.run().outcome == "settled"


def test_the_deck_never_replaces_the_problem(tmp_path):
    (path := tmp_path / "p.toml").write_text(text := 'minimize = "(x - 1)^2"\n[variables]\nx = {}')
    assert analogopt_command("spice", path, "-o", path).status == 2 and path.read_text() == text


def test_the_figures_show_the_studys_numbers():
    built = hardware.build(ao.load("chance-capacity"), "general-purpose")
    study = hardware.monte_carlo(built, 40)
    accuracies, shares = figures.plot_yield(study).lines[0].get_data()
    assert shares[::50].tolist() == [study.yield_at(each).share for each in accuracies[::50]]
    assert sum(bar.get_height() for bar in figures.plot_distribution(study).patches) == 40
