from django.db.models import QuerySet, Sum
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.urls import path

from .models import Product, Sale

ROWS = 20


def product(request: HttpRequest, number: int) -> HttpResponse:
    """Cheap: one product and its latest reviews."""
    item = get_object_or_404(Product, pk=number)
    rows = item.sale_set.order_by("-pk").values_list("day", "cents", "review")[:ROWS]
    return render(request, "page.html", {"title": item.name, "rows": rows})


def category(request: HttpRequest, number: int) -> HttpResponse:
    """Dearer: adds up every sale of one category."""
    return _best_sellers(request, f"Category {number}", Sale.objects.filter(product__category=number))


def report(request: HttpRequest, number: int) -> HttpResponse:
    """Dear: adds up every sale of 30 days."""
    return _best_sellers(request, f"From day {number}", Sale.objects.filter(day__range=(number, number + 29)))


def _best_sellers(request: HttpRequest, title: str, sales: QuerySet[Sale]) -> HttpResponse:
    totals = list(sales.values_list("product").annotate(total=Sum("cents")).order_by("-total")[:ROWS])
    products = Product.objects.in_bulk(number for number, _ in totals)
    rows = [(products[number].name, total, products[number].description) for number, total in totals]
    return render(request, "page.html", {"title": title, "rows": rows})


urlpatterns = [path(f"{view.__name__}/<int:number>", view, name=view.__name__) for view in (product, category, report)]
