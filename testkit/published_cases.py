"""Rusin's crack, at an assumed width, and Mitrović and Živković's rotor."""

from dataclasses import replace

from damage import CrackGrowth, Normal, RotorCreep

CRACK = CrackGrowth(
    width_mm=20,
    stress_mpa=102.5,
    crack_depth_mm=1.0,
    critical_depth_mm=7.0,
    norton_b_per_h=1.94e-24,
    norton_exponent=8.4,
    creep_growth_mm_per_h=9.5,
    creep_growth_exponent=0.89,
    service_h=300000,
)
STARTED = replace(CRACK, paris_mm_per_cycle=3e-8, paris_exponent=3, hold_h=10)

ROTOR = RotorCreep(
    bore_radius_mm=50,
    outer_radius_mm=200,
    density_kg_m3=7820,
    poisson_ratio=0.3,
    expansion_per_k=13.7e-6,
    youngs_modulus_mpa=176580,
    life_law_a_mpa=50000,
    life_law_b=-0.285,
    speed_rpm=3000,
    pressure_mpa=Normal(9.4195, 0.258),
    surface_temperature_c=Normal(504.8881, 4.4444),
    surface_minus_bore_k=Normal(16.175, 0.76),
    running_h=7267,
)
FROM_STEAM = replace(
    ROTOR,
    surface_temperature_c=None,
    surface_minus_bore_k=None,
    pressure_mpa=9.484,
    steam_temperature_c=506.385,
    casing_temperature_c=496.4,
    load_fraction=0.8,
    casing_inner_diameter_mm=1380,
    casing_outer_diameter_mm=1660,
    casing_conductivity_w_m_k=30,
    rotor_conductivity_w_m_k=30,
)
