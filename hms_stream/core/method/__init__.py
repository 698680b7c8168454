"""The paper's method, in the order of its Algorithm 1.

pilot       the line that records are scored against
score       a record's Huber loss against that line
accept      the Metropolis-Hastings rule
reservoir   where accepted records go
refit       the Huber estimator on the reservoir: the next pilot, and the estimate
variance    how sure that estimate is
"""
