import pytest


@pytest.fixture
async def begin(short_folder):
    brokers = []

    async def call(kind, **options):
        brokers.append(kind(short_folder, **options))
        await brokers[-1].start()
        return brokers[-1]

    yield call
    for broker in brokers:
        await broker.close()
