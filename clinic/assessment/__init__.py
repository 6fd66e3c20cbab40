"""Assessments with the belt: six walks, footfall indices, visits and the HOOS."""
