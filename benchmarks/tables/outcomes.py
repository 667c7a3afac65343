"""Two more regression tables, and binary, ordinal, count and survival ones."""

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer

from .sources import from_r, pick


def slid_wage() -> pd.DataFrame:
    raw = from_r("carData", "SLID")
    return pick(raw, "education age sex language", y=raw.wages)


def concrete_strength() -> pd.DataFrame:
    raw = from_r("modeldata", "concrete").rename(columns={"compressive_strength": "y"})
    # A mixture is tested at several ages, and some recur with other rounding: keep one test each.
    raw = raw.sample(frac=1, random_state=0)
    mixture = raw.iloc[:, :7].to_numpy()
    same = np.abs(mixture[:, None] - mixture).max(axis=2) <= 1
    return raw[~np.tril(same, -1).any(axis=1)].sort_index()


def mifem_death() -> pd.DataFrame:
    raw = from_r("DAAG", "mifem")
    raw = raw[(raw != "nk").all(axis=1)]  # a history is often "not known" because the patient died
    return raw.drop(columns="outcome").assign(y=raw.outcome)


def wdbc_malignant() -> pd.DataFrame:
    raw = load_breast_cancer(as_frame=True)
    return raw.data.assign(y=raw.target_names[raw.target])


def titanic_survival() -> pd.DataFrame:
    raw = from_r("vcdExtra", "Titanicp")
    return pick(raw, "pclass sex age sibsp parch", y=raw.survived)


def hmda_denial() -> pd.DataFrame:
    raw = from_r("AER", "HMDA")  # a refusal of mortgage insurance all but decides the outcome
    return raw.drop(columns=["deny", "insurance"]).assign(y=raw.deny)


def nass_injury() -> pd.DataFrame:
    raw = from_r("DAAG", "nassCDS").query("occRole == 'driver' and injSeverity <= 4")
    crash = raw.yearacc.astype(str) + ":" + raw.caseid.str.rsplit(":", n=1).str[0]
    raw = raw.groupby(crash).sample(1, random_state=0).sort_index()
    return pick(
        raw, "dvcat seatbelt frontal sex ageOFocc yearVeh abcat", y=raw.injSeverity.astype(int)
    )


def anes_party() -> pd.DataFrame:
    from statsmodels.datasets import anes96

    raw = anes96.load_pandas().data
    return pick(raw, "popul TVnews selfLR ClinLR DoleLR age educ income", y=raw.PID).astype(int)


def nmes_visits() -> pd.DataFrame:
    raw = from_r("AER", "NMES1988")
    return pick(
        raw,
        "health chronic adl region age afam gender married school income employed "
        "insurance medicaid",
        y=raw.visits,
    )


def arizona_stay() -> pd.DataFrame:
    raw = from_r("COUNT", "azcabgptca")
    raw["procedure"] = raw.procedure.map({0: "PTCA", 1: "CABG"})
    raw["gender"] = raw.gender.map({0: "female", 1: "male"})
    raw["type"] = raw.type.map({0: "elective", 1: "urgent"})
    return pick(raw, "procedure age gender type", y=raw.los)


def gbsg_recurrence() -> pd.DataFrame:
    raw = from_r("survival", "gbsg")
    return pick(raw, "age meno size grade nodes pgr er hormon", time=raw.rfstime, event=raw.status)


def rotterdam_death() -> pd.DataFrame:
    raw = from_r("survival", "rotterdam")
    return pick(
        raw, "age meno size grade nodes pgr er hormon chemo", time=raw.dtime, event=raw.death
    )


def rossi_arrest() -> pd.DataFrame:
    raw = from_r("carData", "Rossi")
    return pick(raw, "fin age race wexp mar paro prio educ", time=raw.week, event=raw.arrest)


BUILDERS = {
    "regression": (concrete_strength, slid_wage),
    "binary": (hmda_denial, mifem_death, titanic_survival, wdbc_malignant),
    "ordinal": (anes_party, nass_injury),
    "count": (arizona_stay, nmes_visits),
    "survival": (gbsg_recurrence, rossi_arrest, rotterdam_death),
}
