from django.db import models


class Product(models.Model):
    name = models.TextField()
    description = models.TextField()
    category = models.IntegerField(db_index=True)


class Sale(models.Model):
    product = models.ForeignKey(Product, models.CASCADE)
    day = models.IntegerField(db_index=True)
    cents = models.IntegerField()
    review = models.TextField()
