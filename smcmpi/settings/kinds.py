"""Every Rt process, dynamics and likelihood, with its keys and what it can be combined with.

The schema, the refusals and the comparison with a checkpoint all follow from these declarations.
"""

import math

from smcmpi.settings import limits
from smcmpi.settings.declarations import DynamicsKind, Form, Key, Kinds, LikelihoodKind, RtKind
from smcmpi.settings.forms.values import NON_NEGATIVE, POSITIVE, SHARE, Range

# Kernels bake this in, so a change needs an empty compile cache.
STEPS_PER_DAY = 4

_CONSTANT_UNTIL = Key(Form.DAY, default=None)
_SIGMA = Key(
    within=NON_NEGATIVE, special_prior="gamma_precision", conjugate_prior="gamma_precision"
)
_JUMP_PROBABILITY = Key(within=SHARE, conjugate_prior="beta")
_WALK_OF_LOG_RT = {
    "initial": Key(Form.INITIAL, Range(0.0, above_low=True, reason="the process moves log Rt")),
    "constant_until": _CONSTANT_UNTIL,
    "sigma": _SIGMA,
}

RT_PROCESSES = Kinds(
    "process",
    RtKind(
        "random_walk",
        "smcmpi.models.rt.autoregressive:Autoregression",
        _WALK_OF_LOG_RT,
        has_density=True,
    ),
    RtKind(
        "autoregressive",
        "smcmpi.models.rt.autoregressive:Autoregression",
        {
            **_WALK_OF_LOG_RT,
            "a": Key(special_prior="conjugate_normal", conjugate_prior="conjugate_normal"),
            "mu": Key(default=0.0),
        },
        has_density=True,
    ),
    RtKind(
        "piecewise",
        "smcmpi.models.rt.piecewise:Piecewise",
        {**_WALK_OF_LOG_RT, "jump_probability": _JUMP_PROBABILITY},
        has_density=True,
    ),
    RtKind(
        "switching",
        "smcmpi.models.rt.switching:Switching",
        {
            "initial": Key(Form.INITIAL, NON_NEGATIVE),
            "constant_until": _CONSTANT_UNTIL,
            "sigma": _SIGMA,
            "jump_probability": _JUMP_PROBABILITY,
            "jump_up": Key(Form.SCHEDULE, NON_NEGATIVE),
        },
        has_density=True,
    ),
    RtKind("adaptive", "smcmpi.models.rt.adaptive:Adaptive", restarts=True),
    RtKind(
        "fixed",
        "smcmpi.models.rt.fixed:Fixed",
        {"value": Key(Form.SERIES, NON_NEGATIVE)},
        has_density=True,
    ),
)

# What `rt.regions` puts in place of the process in each region. A config cannot name them.
REGIONAL_RT = {
    "shared": RtKind("shared", "smcmpi.models.rt.regional:Shared", restarts=True),
    "pooled": RtKind("pooled", "smcmpi.models.rt.regional:Pooled", restarts=True),
}

_A_STEP = Range(1 / STEPS_PER_DAY, reason="nobody can leave a stage in less than one 6-hour step")
_A_DAY = Range(1.0, reason="the model moves in steps of one day")
_OPTIONAL_TABLE = Key(Form.TABLE, default=None)
_INITIAL_INFECTIONS = Key(Form.INITIAL, Range(0.0, limits.COUNT), default=None, words=("auto",))

DYNAMICS = Kinds(
    "kind",
    DynamicsKind(
        "seir",
        "smcmpi.models.dynamics.seir.dynamics:SeirDynamics",
        {
            "population": Key(Form.TABLE),
            "mobility": _OPTIONAL_TABLE,
            "imports": _OPTIONAL_TABLE,
            "return_home_days": Key(Form.WHOLE, Range(0, limits.DAYS), default=3),
            "import_amplification": Key(
                within=Range(1.0, reason="it counts the recorded case itself"), default=1.0
            ),
            "latent_days": Key(within=_A_STEP, default=2.0),
            "presymptomatic_days": Key(within=_A_STEP, default=2.0),
            "infectious_days": Key(within=_A_STEP, default=3.0),
            "asymptomatic_fraction": Key(within=SHARE, default=0.4),
            "presymptomatic_infectiousness": Key(within=NON_NEGATIVE, default=1.3),
            "asymptomatic_infectiousness": Key(within=NON_NEGATIVE, default=0.1),
            "initial_infections": _INITIAL_INFECTIONS,
            "travel": Key(Form.WORD, default="moves", words=("moves", "mixing")),
        },
        reader="smcmpi.inputs.config.dynamics.seir",
        steps_on_first_day=True,
        looks_ahead=True,
    ),
    DynamicsKind(
        "renewal",
        "smcmpi.models.dynamics.renewal:RenewalDynamics",
        {
            "generation_interval": Key(Form.DELAY),
            "infections": Key(Form.WORD, default="latent", words=("latent", "reported")),
            "initial_infections": _INITIAL_INFECTIONS,
            "initial_days": Key(Form.WHOLE, Range(1, 366), default=1),
            "imports": _OPTIONAL_TABLE,
        },
        reader="smcmpi.inputs.config.dynamics.renewal",
        has_density=True,
        looks_ahead=True,
    ),
    DynamicsKind(
        "sir",
        "smcmpi.models.dynamics.sir:SirDynamics",
        {
            "population": Key(Form.WHOLE, Range(1, limits.POPULATION)),
            "infectious_days": Key(within=_A_DAY),
            "initial_infectious": Key(Form.INITIAL, NON_NEGATIVE),
            "immunity_days": Key(within=_A_DAY, default=math.inf),
            "quarantine": Key(Form.TEXT, default=None),
        },
        reader="smcmpi.inputs.config.dynamics.sir",
    ),
)
# Its keys are the user's to choose.
USER_DYNAMICS = DynamicsKind(
    "module:Class",
    "smcmpi.models.dynamics.user:UserDynamics",
    reader="smcmpi.inputs.config.dynamics.user",
    is_capped=False,
)

LIKELIHOODS = Kinds(
    "likelihood",
    LikelihoodKind("binomial", "smcmpi.models.likelihoods.binomial", thins=True),
    LikelihoodKind(
        "beta_binomial",
        "smcmpi.models.likelihoods.beta_binomial",
        {"shape": Key(within=POSITIVE)},
        thins=True,
    ),
    LikelihoodKind("poisson", "smcmpi.models.likelihoods.poisson"),
    LikelihoodKind(
        "negative_binomial",
        "smcmpi.models.likelihoods.negative_binomial",
        {"dispersion": Key(within=NON_NEGATIVE, words=("auto",))},
    ),
    LikelihoodKind(
        "normal",
        "smcmpi.models.likelihoods.normal",
        {"sd": Key(within=POSITIVE, words=("empirical",), special_prior="gamma_precision")},
        whole_numbers=False,
    ),
    LikelihoodKind(
        "lognormal",
        "smcmpi.models.likelihoods.lognormal",
        {"sd": Key(within=POSITIVE, words=("auto",), special_prior="gamma_precision")},
        whole_numbers=False,
        positive=True,
    ),
)
