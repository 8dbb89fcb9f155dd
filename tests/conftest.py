from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

pytest_plugins = [
    "pytester",
    "tests.kafka_broker",
    "tests.alertmanager",
    "tests.parallel",
    "tests.reference_data",
    "tests.skip_summary",
]
