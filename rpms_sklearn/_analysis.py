from ._base import BaseMixtureRegressor
class AnalysisMethods(BaseMixtureRegressor): pass
