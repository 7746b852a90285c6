import json
import os

X = dict(
    m=40,
    edge=0.08,
    floor=0.02,
    knear=4,
    robust=2.0,
    lvar=8.0,
    lsmooth=0.15,
    rounds=2,
    iters=12,
    power=0.5,
    ntune=500,
    pen=0.002,
    pcs=4,
    taper=0.0,
    fixnu=0,
    ell=0.3,
    ldecay=0.0,
    nshape=1,
)
X.update(json.loads(os.environ.get("XP", "{}")))
