"""Twelve further regression tables, on which the defaults are tuned. A subject has one row."""

import numpy as np
import pandas as pd

from .sources import from_r, pick


def babies_weight() -> pd.DataFrame:
    raw = from_r("openintro", "babies")
    return pick(raw, "gestation parity age height weight smoke", y=raw.bwt)


def bfi_age() -> pd.DataFrame:
    raw = from_r("psych", "bfi")
    return raw.drop(columns=["age", "education"]).assign(y=raw.age)


def college_graduation() -> pd.DataFrame:
    raw = from_r("ISLR", "College")
    return raw.rename(columns={"Grad.Rate": "y"})


def cps_wage() -> pd.DataFrame:
    raw = from_r("AER", "CPS1985")
    return raw.drop(columns="wage").assign(y=raw.wage)


def flchain_creatinine() -> pd.DataFrame:
    raw = from_r("survival", "flchain")
    return pick(raw, "age sex kappa lambda mgus", y=raw.creatinine)


def help_depression() -> pd.DataFrame:
    raw = from_r("mosaicData", "HELPrct")
    # The mental score of the SF-36 asks much the same questions as the response, and is left out.
    baseline = (
        "age sex racegrp homeless substance g1b avg_drinks max_drinks hospitalizations "
        "drugrisk sexrisk indtot pcs pss_fr satreat"
    )
    return pick(raw, baseline, y=raw.cesd)


def nhefs_pressure() -> pd.DataFrame:
    raw = from_r("causaldata", "nhefs")
    baseline = (
        "age sex race school income ht wt71 cholesterol smokeintensity smokeyrs alcoholhowmuch "
        "active exercise asthma bronch tb hf pepticulcer colitis hepatitis chroniccough hayfever "
        "tumor nervousbreak headache otherpain weakheart allergies nerves lackpep wtloss infection"
    )
    return pick(raw, baseline, y=raw.sbp)


def opt_pocket_depth() -> pd.DataFrame:
    raw = from_r("medicaldata", "opt")
    baseline = (
        "Group Clinic Age Black Education Public.Asstce Hypertension Diabetes BMI Use.Tob "
        "Prev.preg N.qualifying.teeth BL.GE BL..BOP BL.PD.avg BL..PD.4 BL..PD.5 BL.CAL.avg "
        "BL..CAL.2 BL..CAL.3 BL.Calc.I BL.Pl.I"
    )
    table = pick(raw, baseline, y=raw["V5.PD.avg"])
    # The text is padded with spaces, and a gap is all spaces.
    text = table.select_dtypes(exclude="number")
    return table.assign(**{name: text[name].str.strip() for name in text})


def pima_glucose() -> pd.DataFrame:
    raw = from_r("MASS", "Pima.tr2")
    # Diabetes is diagnosed from glucose, and is left out.
    return pick(raw, "npreg bp skin bmi ped age", y=raw.glu)


def prostate_psa() -> pd.DataFrame:
    raw = from_r("medicaldata", "blood_storage")
    findings = "Age AA FamHx PVol TVol T.Stage bGS BN+ OrganConfined PreopTherapy"
    return pick(raw, findings, y=np.log(raw.PreopPSA))


def psid_hours() -> pd.DataFrame:
    raw = from_r("AER", "PSID1976")
    # The wife's wage, and the family's income and tax, depend on her hours.
    background = (
        "youngkids oldkids age education experience hhours hage heducation hwage meducation "
        "feducation unemp city"
    )
    return pick(raw, background, y=raw.hours)


def schools_reading() -> pd.DataFrame:
    raw = from_r("AER", "CASchools")
    district = "grades students teachers calworks lunch computer expenditure income english"
    return pick(raw, district, y=raw.read)


BUILDERS = (
    babies_weight,
    bfi_age,
    college_graduation,
    cps_wage,
    flchain_creatinine,
    help_depression,
    nhefs_pressure,
    opt_pocket_depth,
    pima_glucose,
    prostate_psa,
    psid_hours,
    schools_reading,
)
