"""The size, shape and orientation of a group of hypocentres."""

from fastloc.geometry.cluster import ClusterGeometry, measure_cluster

__all__ = ["ClusterGeometry", "measure_cluster"]
