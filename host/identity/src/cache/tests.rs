use std::sync::atomic::Ordering;

use super::*;

fn trusted() -> Caches {
    let caches = Caches::new();
    caches.log.trusted_until_millis.store(u64::MAX, Ordering::Release);
    caches
}

fn change(caches: &Caches, change: Change) {
    caches.changed(&TenantId::default_tenant(), &[change]);
}

async fn get(
    caches: &Caches,
    words: &Cache<(), &'static str>,
    load: impl Future<Output = &'static str>,
) -> &'static str {
    caches.get(words, (), async { Ok(Some(load.await)) }).await.unwrap().unwrap()
}

#[tokio::test]
async fn an_answer_is_asked_for_again_only_after_a_change_that_may_concern_it() {
    let caches = trusted();
    let remembered = Remembered::nothing();
    let recall = async |answer| caches.recall(&remembered, &[None, Some("a")], async { Ok(answer) }).await.unwrap();
    assert_eq!([recall(0).await, recall(1).await], [0, 0]);
    change(&caches, Change::Grant("other".into()));
    assert_eq!(recall(1).await, 0);

    let changes = [
        Change::Token("a".into()),
        Change::Grant("a".into()),
        Change::Session("a".into()),
        Change::User("a".into()),
        Change::Users,
        Change::Everything,
    ];
    for (concerning, answer) in changes.into_iter().zip(1..) {
        change(&caches, concerning);
        assert_eq!([recall(answer).await, recall(99).await], [answer, answer]);
    }

    change(&caches, Change::Everything);
    let overtaken = async {
        change(&caches, Change::User("a".into()));
        Ok(10)
    };
    caches.recall(&remembered, &[Some("a")], overtaken).await.unwrap();
    assert_eq!(recall(11).await, 11);

    caches.log.trusted_until_millis.store(0, Ordering::Release);
    assert_eq!(recall(12).await, 12);
}

#[tokio::test]
async fn a_fill_begun_before_an_invalidation_is_discarded() {
    let caches = trusted();
    let words = cache(1);
    let overtaken = async {
        change(&caches, Change::User("a".into()));
        "stale"
    };
    get(&caches, &words, overtaken).await;
    assert_eq!(get(&caches, &words, async { "fresh" }).await, "fresh");
    assert_eq!(get(&caches, &words, async { "not asked for" }).await, "fresh");
}

#[tokio::test]
async fn a_node_that_cannot_read_the_log_does_not_believe_its_cache() {
    let caches = trusted();
    let words = cache(1);
    get(&caches, &words, async { "cached" }).await;
    caches.log.trusted_until_millis.store(0, Ordering::Release);
    assert_eq!(get(&caches, &words, async { "loaded" }).await, "loaded");
}
