"""Test how the cases of two versions' results are matched."""

from bsr_cli.results.comparing import differences


def case(experiment, factor, **parameters):
    found = {"status": "converged", "parameters": parameters, "values": {"factor": factor}}
    return {"experiment": experiment, **found}


def test_a_later_key_that_one_experiment_sweeps_leaves_the_others_matched():
    old = [case("a", 0.1, N=8), case("a", 0.1, N=16)]
    new = [case("a", 0.1, N=8, coarsening=2), case("a", 0.2, N=16, coarsening=2)]
    new += [case("b", 0.1, N=12, coarsening=factor) for factor in (2, 3)]
    assert list(differences({"cases": old}, {"cases": new}, rtol=0, atol=0)) == [
        "a, N = 16: factor was 0.1, is 0.2",
        "b, coarsening = 2: only in the new results",
        "b, coarsening = 3: only in the new results",
    ]
