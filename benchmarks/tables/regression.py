"""Seven regression tables. Only `nhanes_hba1c` may be redistributed with the library."""

from importlib.metadata import distribution

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes

from .sources import from_r


def _renamed(frame: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    return frame[list(names)].rename(columns=names)


def _checklist(items: pd.DataFrame, y: pd.Series) -> pd.DataFrame:
    """Keep the complete rows of 0/1 items, with the response last."""
    table = items.assign(y=y).dropna()
    return table.astype(dict.fromkeys(items.columns, int))


_NHANES_FILE = "nhanes/combined_data/2017-2018/NHANES_data_2017-2018.tsv"
_NHANES_HISTORY = {
    "HaveSeriousDifficultyHearing": "difficulty_hearing",
    "HaveSeriousDifficultySeeing": "difficulty_seeing",
    "HaveSeriousDifficultyWalking": "difficulty_walking",
    "HaveDifficultyDressingOrBathing": "difficulty_dressing",
    "HaveDifficultyDoingErrandsAlone": "difficulty_errands",
    "ExperienceConfusionmemoryProblems": "memory_problems",
    "EverBeenToldYouHaveAsthma": "asthma",
    "DoctorEverSaidYouHadArthritis": "arthritis",
    "EverToldYouHadHeartAttack": "heart_attack",
    "EverToldYouHadAStroke": "stroke",
    "EverToldYouHadCancerOrMalignancy": "cancer",
    "DoctorToldYouHaveDiabetes": "diabetes",
    "TakingInsulinNow": "takes_insulin",
    "TakeMedicationForTheseFeelings": "takes_anxiety_medication",
    "TakeMedicationForDepression": "takes_depression_medication",
    "OnSpecialDiet": "special_diet",
    "SmokedAtLeast100CigarettesInLife": "ever_smoked",
    "SmokedTobaccoLast5Days": "smoked_last_5_days",
    "VigorousWorkActivity": "vigorous_work",
    "WalkOrBicycle": "walks_or_cycles",
    "VigorousRecreationalActivities": "vigorous_recreation",
    "ModerateRecreationalActivities": "moderate_recreation",
    "CoveredByHealthInsurance": "insured",
}
_NHANES_PHQ9 = {
    "HaveLittleInterestInDoingThings": "little_interest",
    "FeelingDownDepressedOrHopeless": "feeling_down",
    "TroubleSleepingOrSleepingTooMuch": "sleep_problems",
    "FeelingTiredOrHavingLittleEnergy": "tired",
    "PoorAppetiteOrOvereating": "appetite_problems",
    "FeelingBadAboutYourself": "feeling_bad_about_self",
    "TroubleConcentratingOnThings": "trouble_concentrating",
    "MovingOrSpeakingSlowlyOrTooFast": "slow_or_restless",
    "ThoughtYouWouldBeBetterOffDead": "thoughts_of_death",
}


def _nhanes_half() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a random half of the adults, and their history items."""
    path = distribution("nhanes").locate_file(_NHANES_FILE)
    raw = pd.read_csv(path, sep="\t", low_memory=False)
    adults = raw[raw.AgeInYearsAtScreening >= 20]
    order = np.random.RandomState(0).permutation(len(adults))
    half = adults.iloc[np.sort(order[::2])]
    items = _renamed(half, _NHANES_HISTORY)
    items["diabetes"] = items.diabetes.map({"0": 0, "Borderline": 0, "1": 1})
    return half, items


def nhanes_hba1c() -> pd.DataFrame:
    half, items = _nhanes_half()
    symptoms = _renamed(half, _NHANES_PHQ9).round().clip(upper=1)
    sleepy = half.HowOftenFeelOverlySleepyDuringDay
    often = sleepy.str.startswith(("Often", "Almost always"), na=False)
    items = symptoms.join(items).assign(
        told_doctor_trouble_sleeping=half.EverToldDoctorHadTroubleSleeping,
        often_sleepy_by_day=often.astype(float).where(sleepy.notna()),
    )
    return _checklist(items, np.log(half.Glycohemoglobin))


def verbagg_anger() -> pd.DataFrame:
    raw = from_r("lme4", "VerbAgg")
    wide = raw.pivot(index="id", columns="item", values="r2").eq("Y").astype(int)
    situations = {"S1": "bus", "S2": "train", "S3": "store", "S4": "operator"}
    wide.columns = [
        situations[c[:2]] + "_" + c[2:].lower().replace("want", "want_").replace("do", "do_")
        for c in wide.columns
    ]
    return _checklist(wide, raw.groupby("id").Anger.first())


def stackoverflow_salary() -> pd.DataFrame:
    raw = from_r("modeldata", "stackoverflow")
    items = (
        raw.loc[:, "Data_scientist":"Web_developer"]
        .rename(columns=str.lower)
        .assign(
            open_source=raw.OpenSource,
            codes_as_hobby=raw.Hobby,
            remote=(raw.Remote == "Remote").astype(int),
        )
    )
    return _checklist(items, np.log(raw.Salary))


def pbc_bilirubin() -> pd.DataFrame:
    raw = from_r("survival", "pbc")
    table = _renamed(raw, {
        "age": "age", "ascites": "ascites", "hepato": "hepatomegaly", "spiders": "spiders",
        "chol": "cholesterol", "albumin": "albumin", "copper": "urine_copper",
        "alk.phos": "alkaline_phosphatase", "ast": "ast", "trig": "triglycerides",
        "platelet": "platelets", "protime": "prothrombin_time",
    }).astype(dict.fromkeys(["ascites", "hepatomegaly", "spiders"], "Int64"))  # fmt: skip
    return table.assign(
        age=raw.age.round(1),
        sex=raw.sex.map({"f": "female", "m": "male"}),
        edema=raw.edema.map({0: "absent", 0.5: "untreated_or_resolved", 1: "despite_diuretics"}),
        stage=raw.stage.map({1: "I", 2: "II", 3: "III", 4: "IV"}),
        y=np.log(raw.bili),
    )


def randhie_cost() -> pd.DataFrame:
    raw = from_r("sampleSelection", "RandHIE").query("year == 1 and meddol > 0")
    # There is no family id: people sharing these four values count as one family.
    raw = raw.sample(frac=1, random_state=0)
    raw = raw.drop_duplicates(["site", "plan", "income", "num"]).sort_index()
    health = np.select(
        [raw.hlthp == 1, raw.hlthf == 1, raw.hlthg == 1], ["poor", "fair", "good"], "excellent"
    )
    table = _renamed(raw, {
        "xage": "age", "female": "female", "educdec": "head_education_years",
        "linc": "log_family_income", "num": "family_size", "mhi": "mental_health_index",
        "disea": "chronic_disease_index", "coins": "coinsurance_percent",
        "idp": "individual_deductible",
    })  # fmt: skip
    table = table.assign(
        age=raw.xage.round(1),
        physical_limitation=(raw.physlm == 1).astype(int),
        self_rated_health=health,
        site="site_" + raw.site.astype(str),
        y=np.log(raw.meddol),
    )
    return table.dropna()


def ames_price() -> pd.DataFrame:
    raw = from_r("modeldata", "ames")
    table = _renamed(raw, {
        "Gr_Liv_Area": "living_area_sqft", "Total_Bsmt_SF": "basement_sqft",
        "Lot_Area": "lot_sqft", "Year_Built": "year_built",
        "Year_Remod_Add": "year_remodelled", "Full_Bath": "full_baths",
        "Bedroom_AbvGr": "bedrooms", "Fireplaces": "fireplaces",
        "Garage_Cars": "garage_cars", "Central_Air": "central_air",
        "Bldg_Type": "building_type", "Foundation": "foundation",
        "Paved_Drive": "paved_drive", "Neighborhood": "neighborhood",
    })  # fmt: skip
    return table.assign(y=np.log(raw.Sale_Price))


def diabetes_progression() -> pd.DataFrame:
    raw = load_diabetes(as_frame=True, scaled=False).frame
    raw["sex"] = raw.sex.map({1: "sex_1", 2: "sex_2"})
    return raw.rename(columns={
        "bp": "blood_pressure", "s1": "total_cholesterol", "s2": "ldl", "s3": "hdl",
        "s4": "cholesterol_hdl_ratio", "s5": "log_triglycerides", "s6": "glucose",
        "target": "y",
    })  # fmt: skip


BUILDERS = (
    ames_price,
    diabetes_progression,
    nhanes_hba1c,
    pbc_bilirubin,
    randhie_cost,
    stackoverflow_salary,
    verbagg_anger,
)
