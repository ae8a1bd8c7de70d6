"""A Redis in trouble never fails a page."""

from project import DOWN, PAGE, PRIMARY, REPLICA, STOCK, Case, caches_at


class Faults(Case):
    def assert_one_warning(self, logs, text):
        self.assertEqual(len(logs.output), 1, logs.output)
        self.assertIn(text, logs.output[0])

    def test_redis_without_the_module_caches_pages_and_is_seldom_asked(self):
        stock = self.connect(STOCK)
        with caches_at(STOCK), self.assertLogs("django_hyperbolic") as logs:
            for page in range(40):
                self.assertTrue(self.is_cached(f"/item?page={page}"))
        self.assert_one_warning(logs, "Is the hyperbolic module loaded")
        self.assertLess(stock.info("errorstats")["errorstat_ERR"]["count"], 20)

    def test_pricing_resumes_once_redis_allows_it(self):
        self.redis.execute_command("ACL SETUSER site on >secret ~* +@all -hyperbolic.observe")
        self.use(caches_at(PRIMARY, OPTIONS={"username": "site", "password": "secret"}))
        with self.assertLogs("django_hyperbolic") as logs:
            self.assertTrue(self.is_cached("/item"))
            self.assertEqual(self.classes(), {})
            self.redis.execute_command("ACL SETUSER site +@all")
            self.eventually(lambda: self.redis.flushall() and self.page("/item") and self.classes())
        self.assert_one_warning(logs, "Cannot price pages")

    def test_lost_class_comes_back_with_the_next_miss(self):
        self.page("/item")
        self.redis.execute_command("HYPERBOLIC.FORGET", PAGE + "(item)")
        self.page("/item?page=2")
        self.assertIn(PAGE + "(item)", self.classes())

    def test_pages_are_made_afresh_while_redis_is_down(self):
        with caches_at(DOWN), self.assertLogs("django_hyperbolic") as logs:
            for url in ("/item", "/one/function", "/one/async"):
                self.assertFalse(self.is_cached(url))
        self.assert_one_warning(logs, "Cannot read the cache 'default'")

    def test_redis_that_hangs_is_passed_over_until_it_answers(self):
        cached = self.page("/item")
        self.redis.client_pause(2500)
        with self.assertLogs("django_hyperbolic") as logs:
            # Pages that each waited for Redis would outlast its pause, and the last would be the cached one.
            self.assertNotIn(cached, [self.page("/item") for _ in range(10)])
            self.eventually(lambda: self.page("/item") == cached)
        self.assert_one_warning(logs, "Timeout")

    def test_replica_serves_hits_while_the_primary_is_down(self):
        cached, replica = self.page("/item"), self.connect(REPLICA)
        self.eventually(lambda: set(replica.keys()) == set(self.redis.keys()))
        with caches_at([DOWN, REPLICA]), self.assertLogs("django_hyperbolic") as logs:
            self.assertFalse(self.is_cached("/unnamed"))
            self.assertEqual(self.page("/item"), cached)
        self.assert_one_warning(logs, "Cannot write to the cache 'default'")
