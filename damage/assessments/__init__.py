"""Worked assessments: inputs in, figures and curves out."""
