"""Five regression tables that were chosen before any fit of them. Tune nothing on these."""

import pandas as pd

from .sources import from_r, pick


def auto_mileage() -> pd.DataFrame:
    raw = from_r("ISLR", "Auto")
    return pick(raw, "cylinders displacement horsepower weight acceleration year", y=raw.mpg)


def carolina_birth_weight() -> pd.DataFrame:
    raw = from_r("openintro", "ncbirths")
    return pick(raw, "fage mage weeks visits marital gained gender habit whitemom", y=raw.weight)


def hitters_salary() -> pd.DataFrame:
    raw = from_r("ISLR", "Hitters").dropna(subset="Salary")
    return raw.drop(columns="Salary").assign(y=raw.Salary)


def sacramento_price() -> pd.DataFrame:
    raw = from_r("modeldata", "Sacramento")
    return pick(raw, "beds baths sqft type latitude longitude", y=raw.price)


def sleep_minutes() -> pd.DataFrame:
    raw = from_r("wooldridge", "sleep75")
    names = "age black educ gdhlth male marr prot selfe smsa south totwrk union yngkid hrwage"
    return pick(raw, names, y=raw.sleep)


BUILDERS = (auto_mileage, carolina_birth_weight, hitters_salary, sacramento_price, sleep_minutes)
