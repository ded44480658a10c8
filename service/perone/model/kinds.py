"""The table of learners, which maps each `learner.kind` of a document to its class.

Storage, totals, metrics and `perone evaluate` all take their list of learners from this table. The
classes are named as text, so that a document can be checked without importing any learner.
"""

LEARNER_CLASSES = {
    "perone": "perone.learning.learners.windowed:PerOnE",
    "predictive": "perone.learning.learners.predictive:Predictive",
}
