"""The shop's data, and the order in which its pages are asked for."""

import os
import random
from pathlib import Path

import django
from django.core.management import call_command

# How many pages each view has.
PAGES = {"product": 1600, "category": 200, "report": 200}
PRODUCTS = 8000
DAYS = 365
SALES = 200_000
WORDS = ["sturdy", "light", "blue", "kettle", "handle", "arrived", "quickly", "and", "works", "well", "for", "the"]


def create_database(file: Path) -> None:
    os.environ.update(DJANGO_SETTINGS_MODULE="shop.settings", SHOP_DATABASE=str(file))
    django.setup()
    # Models can be imported only once Django is set up.
    from shop.models import Product, Sale

    call_command("migrate", run_syncdb=True, verbosity=0)
    rng = random.Random(0)
    texts = [" ".join(rng.choices(WORDS, k=100)) for _ in range(100)]
    Product.objects.bulk_create(
        Product(pk=number, name=f"Product {number}", description=rng.choice(texts), category=number % PAGES["category"])
        for number in range(PRODUCTS)
    )
    Sale.objects.bulk_create(
        Sale(
            product_id=rng.randrange(PRODUCTS),
            day=number * DAYS // SALES,
            cents=rng.randrange(100, 10_000),
            review=rng.choice(texts),
        )
        for number in range(SALES)
    )


def visits(count: int, seed: int) -> list[str]:
    """Paths by Zipf's law with exponent 1. How popular a page is has nothing to do with its view."""
    rng = random.Random(seed)
    pages = [f"/{view}/{number}" for view, total in PAGES.items() for number in range(total)]
    rng.shuffle(pages)
    return rng.choices(pages, [1 / rank for rank in range(1, len(pages) + 1)], k=count)
