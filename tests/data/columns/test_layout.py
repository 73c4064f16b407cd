"""A battery stays whole, only ratings are taken, and every result says what was taken."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import ordmix
from ordmix import OrdinalMixtureModel
from ordmix.exceptions import DataWarning
from tests.helpers import AGREEMENT, as_text, items_of

N = 400


def grid(stem, size=6, cuts=(-1.2, -0.4, 0.4, 1.2), seed=0):
    rng = np.random.default_rng(seed)
    latent = 0.8 * rng.normal(size=(N, 1)) + 0.6 * rng.normal(size=(N, size))
    return pd.DataFrame(np.digitize(latent, cuts) + 1).add_prefix(stem)


def export(*parts):
    return pd.concat([pd.DataFrame({"Respondent ID": range(N)}), *parts], axis=1)


def test_a_rating_whose_low_end_nobody_chose_stays_between_comment_boxes():
    ratings = grid("x", 8, cuts=np.linspace(-2, 1.2, 9))
    ratings["x1"] = ratings["x1"].clip(lower=4)
    frame = export()
    topics = ["food", "staff", "rooms", "price", "noise", "pool", "view", "wifi"]
    for topic, name in zip(topics, ratings, strict=True):
        frame[f"Rate the {topic}"] = ratings[name]
        frame[f"Comment on {topic}"] = [f"{topic} {k}" if k % 9 == 0 else None for k in range(N)]
    assert items_of(frame) == [f"Rate the {topic}" for topic in topics]


@pytest.mark.parametrize("name", ["children", "age", "income"])
def test_a_name_takes_no_member_out_of_the_middle_of_a_battery(name):
    motives = grid("x", 7, cuts=[0]) - 1
    motives.columns = ["rest", "sport", "luxury", name, "culture", "nature", "fun"]
    assert items_of(export(motives)) == list(motives)


def test_a_few_answers_in_another_language_leave_the_battery_and_its_order():
    views = as_text(grid("view")).astype(object)
    views.iloc[0] = ["Stimme zu"] * 5 + ["Weder noch"]
    views.iloc[1] = ["Eens"] * 5 + ["Neutraal"]
    table = ordmix.inspect(export(views))
    assert list(table.index[table["role"] == "item"]) == list(views)
    assert list(table.loc["view0", "levels"]) == AGREEMENT


def test_grids_of_facts_are_offered_beside_the_ratings():
    owned = grid("Q1_", 8, cuts=[-0.6, 0.3], seed=1)
    labels = ["I own one", "I share one", "I have none"]
    owned = owned.apply(lambda x: pd.Categorical.from_codes(x - 1, labels, ordered=True))
    bought = as_text(grid("Q2_", 7, cuts=[0], seed=2), ["no", "yes"])
    views = as_text(grid("Q3_"))
    frame = export(owned, bought, views)
    assert items_of(frame) == list(views)
    with pytest.warns(DataWarning, match="Not items"):
        found = ordmix.analyze(frame, n_clusters=2)
    opening = " ".join(str(found.summary()).split()[:120])
    assert all(word in opening for word in ("Q1_0", "Q2_0", "Q3_0", "items="))


def test_a_slip_does_not_make_ratings_of_a_yes_or_no_grid():
    uses = (grid("uses", cuts=[0], seed=1) - 1).astype(str)
    uses.iloc[0, :3] = "IF NOT"
    uses.iloc[1, 4] = "3"
    views = grid("view")
    assert items_of(export(uses, views)) == list(views)


def test_a_recode_with_a_few_slips_is_not_a_second_item():
    codes = grid("a", 7)
    others = grid("code_b", 5, seed=1)
    recode = codes["a0"].where(codes.index > 6, 6 - codes["a0"]).rename("code_a0")
    assert items_of(export(as_text(codes), others, recode)) == [*codes, *others]


def test_a_run_of_near_copies_is_offered_and_not_taken():
    rng = np.random.default_rng(3)
    stage = rng.integers(1, 8, N)
    slips = rng.random((N, 4)) < 0.03
    stages = pd.DataFrame(np.clip(stage[:, None] + slips, 1, 7)).add_prefix("stage")
    views = as_text(grid("view"))
    assert items_of(export(stages, views)) == list(views)


def test_levels_by_code_turn_labelled_items_round(run):
    labels = dict(enumerate(["Like me", "Somewhat like me", "A little", "Not like me", "Not"], 1))
    codes = grid("q").astype(float)
    household = np.random.default_rng(0).integers(1, 6, N).astype(float)
    value_labels = dict.fromkeys(codes, labels)
    pyreadstat.write_sav(codes.assign(size=household), "s.sav", variable_value_labels=value_labels)
    status, _, _ = run("fit s.sav --items q0:q5 --clusters 1 --levels 5,4,3,2,1 --save m.json")
    assert status == 0
    assert list(ordmix.load("m.json").model.levels["q0"]) == list(labels.values())[::-1]


def test_a_declared_missing_code_is_no_group_and_no_wave():
    frame = grid("q")
    frame["region"] = np.resize([1, 2, 9], N)
    found = ordmix.analyze(frame, n_clusters=2, group="region", missing_values={"region": [9]})
    with pytest.warns(DataWarning, match="133 rows with no value of 'region'"):
        assert list(found.groups.estimates().index.unique(0)) == [1, 2]

    rng = np.random.default_rng(0)
    panel = pd.DataFrame({"id": np.repeat(range(100), 4), "month": np.tile([0, 3, 6, 99], 100)})
    panel["pain"] = np.repeat(rng.normal(size=100), 4) + rng.normal(size=N)
    options = {"continuous": True, "missing_values": {"month": [99]}}
    with pytest.warns(DataWarning, match="100"):
        model = OrdinalMixtureModel.from_panel(panel, "pain", "id", "month", 1, **options)
    assert model.endog.shape == (100, 3)


def test_groups_come_in_the_declared_order():
    frame = grid("q").assign(size=np.resize(["small", "large", "middle"], N))
    order = ["small", "middle", "large"]
    found = ordmix.analyze(frame, n_clusters=2, group="size", levels={"size": order})
    assert list(found.groups.estimates().index.unique(0)) == order


def test_a_point_that_the_fit_never_saw_counts_as_the_nearest():
    frame = grid("q").clip(upper=4)
    results = OrdinalMixtureModel(frame, 2, covariance="diagonal").fit()
    with pytest.warns(DataWarning, match="nearest"):
        beyond = results.posterior(frame.head().assign(q0=5))
    pd.testing.assert_frame_equal(beyond, results.posterior(frame.head().assign(q0=4)))


def test_codes_that_jump_are_a_list_of_choices():
    rng = np.random.default_rng(0)
    parties = [1, 2, 3, 4, 5, 13, 14, 30]
    usual = rng.choice(parties, (N, 1))
    votes = np.where(rng.random((N, 3)) < 0.7, usual, rng.choice(parties, (N, 3)))
    views = grid("view")
    assert items_of(export(views, pd.DataFrame(votes).add_prefix("poll"))) == list(views)
