use super::count::Count;
use super::name::Naming;
use super::purpose::Purpose;
use super::tree::{REST, Tree};
use crate::api::Bytes;

fn label(name: impl AsRef<[u8]>) -> String {
    Naming::Automatic.label(name.as_ref()).into()
}

/// The prefixes of the groups that these names fall in.
fn prefixes(names: impl IntoIterator<Item = String>) -> Vec<String> {
    let (mut count, mut tree) = (Count::default(), Tree::new(&Naming::Automatic));
    names.into_iter().for_each(|name| count.add(label(name).into(), Bytes(1)));
    tree.learn(count.labels());
    let groups = count.by_group(&tree).into_iter().enumerate().filter(|(group, it)| *group != REST && it.keys > 0);
    let mut prefixes: Vec<String> = groups.map(|(group, _)| tree.prefix(group).to_owned()).collect();
    prefixes.sort();
    prefixes
}

fn word(number: u32) -> String {
    (0..5).map(|place| char::from(b'a' + (number / 26_u32.pow(place) % 26) as u8)).collect()
}

#[test]
fn ids_addresses_and_tokens_are_masked() {
    for (name, masked) in [
        ("user:12345:cart", "user:*:cart"),
        ("customer12345", "customer*"),
        ("{user:77}:cart", "{user:*}:cart"),
        ("order-550e8400-e29b-41d4-a716-446655440000/items", "order-*/items"),
        ("login:alice.smith@example.com:tries", "login:*:tries"),
        ("login:alice%40example.com", "login:*"),
        ("rate_8.8.8.8|GET", "rate_*|GET"),
        ("api:sk_live_4eC39HqLyjWDarjtT1zdp7dc:quota", "api:sk_live_*:quota"),
        ("jwt:eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.dBjftJ_eZ:x", "jwt:*:x"),
        ("t:ePlUuVtcNYfLQXQfCBRZuHavp:x", "t:*:x"),
        ("rate:fd12:db8:abcd:beef::1", "rate:*"),
        ("user:12:34:feed:x", "user:*:feed:x"),
        ("etag:deadbeefcafebabe", "etag:*"),
        (
            "v2:i18n:SqlBlobStore-blob:ProductRecommendations:café",
            "v2:i18n:SqlBlobStore-blob:ProductRecommendations:café",
        ),
    ] {
        assert_eq!(label(name), masked);
    }
}

#[test]
fn binary_parts_are_masked_and_the_text_around_them_is_kept() {
    assert_eq!(label(b"blob:\xff\x00a\x1b[2J\x01"), "blob:*");
    assert_eq!(label(b"\xac\xed\x00\x05t\x00\x09user:1234"), "*user:*");
}

#[test]
fn prefix_of_few_keys_is_not_a_group() {
    let names = (0..500).map(|i| format!("page:{i}")).chain((0..9).map(|i| format!("secret:{i}")));
    assert_eq!(prefixes(names), ["page:"]);
}

#[test]
fn name_that_is_in_many_databases_is_not_a_prefix() {
    assert_eq!(prefixes(vec!["config:stripe".to_owned(); 16]), ["config:"]);
}

#[test]
fn words_that_name_users_are_masked_though_each_has_many_keys() {
    let of_user = |user| (0..24).map(move |i| format!("user:{}:{}:{i}", word(user), ["mail", "photo"][i % 2]));
    assert_eq!(prefixes((0..100).flat_map(of_user)), ["user:*:mail:", "user:*:photo:"]);
}

#[test]
fn busiest_of_many_users_is_not_named_but_logins_among_them_are() {
    let users = (0..5000).map(word).chain(vec!["alice".to_owned(); 12]).chain(vec!["tokenfan".to_owned(); 12]);
    let names =
        users.zip(100..).map(|(user, i)| format!("{user}:post:{i}")).chain((10..30).map(|i| format!("session:{i}")));
    assert_eq!(prefixes(names), ["*:post:", "session:"]);
}

#[test]
fn tenants_and_full_names_are_masked_though_they_are_few() {
    let kinds = ["invoice", "settings"];
    let tenants = (0..800).map(|i| format!("{}:{}:{}", word(i % 20), kinds[i as usize / 20 % 2], i + 10));
    let users = (0..300).map(|i| format!("user:{}.{}:cart", word(100 + i % 20), word(200 + i / 20)));
    assert_eq!(prefixes(tenants.chain(users)), ["*:invoice:", "*:settings:", "user:"]);
}

#[test]
fn purpose_is_told_by_whole_words() {
    for (prefixes, purpose) in [
        (["wiki:MWSession:", "auth/", "oauth2:", "refreshToken_"], Purpose::Logins),
        (["rate:", "api:ratelimit:", "revoked-*", "job.lock."], Purpose::Rules),
        (["assessment:", "author:", "block:", "rates:"], Purpose::Cache),
    ] {
        assert_eq!(prefixes.map(Purpose::of), [purpose; 4], "{prefixes:?}");
    }
}

#[test]
fn number_is_kept_only_where_it_names_a_kind() {
    let users = (0..3000).map(|i| format!("user{}:{i}", i % 150));
    let others =
        (0..200).flat_map(|i| [format!(":1:page.{i}"), format!("v{}:{i}", i % 2), format!("shard:{}:row:{i}", i % 4)]);
    assert_eq!(prefixes(users.chain(others)), [":1:page.", "shard:", "user*:", "v0:", "v1:"]);
}

#[test]
fn group_is_found_among_more_prefixes_than_are_kept() {
    let names = (0..40_000).map(|i| if i % 50 == 0 { format!("cart:{i}") } else { format!("{}:{i}", word(i)) });
    assert_eq!(prefixes(names), ["cart:"]);
}

#[test]
fn longest_given_prefix_wins() {
    let naming = Naming::Given(["a", "a:b"].map(String::from).into());
    assert_eq!([&b"a:b:1"[..], b"a:c", b"b"].map(|name| naming.label(name).to_string()), ["a:b", "a", ""]);
}
