import json
import os

X = dict(
    m=32,
    edge=0.03,
    floor=0.005,
    lvar=3.0,
    lsmooth=0.04,
    ldecay=2,
    rounds=2,
    iters=15,
    power=0.5,
    ntune=500,
    pen=0.0002,
    white=0.25,
)
X.update(join=800, weigh=1024)
X.update(json.loads(os.environ.get("XP", "{}")))
