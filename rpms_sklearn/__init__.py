from ._estimators import RPMSRegressor, SSPRegressor
