//! The shapes that well-known software gives its keys, each with the prefix that tells it from the others.

pub struct Framework {
    pub name: &'static str,
    /// A [template](crate::KeyGroup::template), and its prefix.
    pub shapes: [(&'static str, &'static str); 3],
}

pub const ALL: [Framework; 6] = [
    Framework {
        name: "MediaWiki",
        shapes: [
            ("wiki:pcache:idhash:<n>-0!canonical", "wiki:pcache:idhash:"),
            ("WANCache:wiki:preprocess-hash:<hex>:0|#|v", "WANCache:wiki:preprocess-hash:"),
            ("WANCache:global:SqlBlobStore-blob:wiki:tt%3A<n>|#|v", "WANCache:global:SqlBlobStore-blob:wiki:"),
        ],
    },
    Framework {
        name: "Django",
        shapes: [
            (
                ":1:views.decorators.cache.cache_page..GET.<hex>.<hex>.en-us.UTC",
                ":1:views.decorators.cache.cache_page..GET.",
            ),
            (":1:django.contrib.sessions.cache<token>", ":1:django.contrib.sessions."),
            (":1:template.cache.sidebar.<hex>", ":1:template.cache.sidebar."),
        ],
    },
    Framework {
        name: "Rails",
        shapes: [
            ("views/products/index:bea67108094918eeba42cd4a6e786901/products/<n>", "views/products/index:"),
            ("_session_id:2::<hex><hex>", "_session_id:"),
            ("products/<n>-20140225082222765838000/competing_price", "products/"),
        ],
    },
    Framework {
        name: "Laravel",
        shapes: [
            ("laravel_database_laravel_cache_:users.<n>", "laravel_database_laravel_cache_:users."),
            ("laravel_database_laravel_cache_:<token>", "laravel_database_laravel_cache_"),
            ("laravel_database_laravel_cache_:<hex>:timer", "laravel_database_laravel_cache_:*:timer"),
        ],
    },
    Framework {
        name: "Spring",
        shapes: [
            ("books::<n>", "books:"),
            ("spring:session:sessions:<uuid>", "spring:session:sessions:"),
            ("spring:session:sessions:expires:<uuid>", "spring:session:sessions:expires:"),
        ],
    },
    Framework {
        name: "Sidekiq",
        shapes: [
            ("stat:processed:2024-01-<n>", "stat:processed:"),
            ("b-<token>-jids", "b-*"),
            ("j|240101|9:<n>", "j|"),
        ],
    },
];
