use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::FutureExt;
use futures_util::future::join_all;

use super::*;

const FOR_EVER: Duration = Duration::from_secs(86_400);

fn trusted() -> Caches {
    let caches = Caches::new();
    caches.log.trust_until(FOR_EVER);
    caches
}

fn change(caches: &Caches, change: Change) {
    caches.changed(&TenantId::default_tenant(), &[change]);
}

async fn get(
    caches: &Caches,
    words: &ById<UserId, &'static str>,
    load: impl Future<Output = &'static str>,
) -> &'static str {
    caches.get(words, (TenantId::default_tenant(), "a".into()), async { Ok(Some(load.await)) }).await.unwrap().unwrap()
}

#[tokio::test]
async fn an_answer_is_asked_for_again_only_after_a_change_that_may_concern_it() {
    let caches = trusted();
    let remembered = Remembered::default();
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
async fn a_fill_is_kept_through_changes_to_other_records() {
    let caches = trusted();
    let words = cache(1);
    let beside_a_change = async {
        change(&caches, Change::User("other".into()));
        "loaded"
    };
    get(&caches, &words, beside_a_change).await;
    assert_eq!(get(&caches, &words, async { "not asked for" }).await, "loaded");
}

#[tokio::test]
async fn one_query_serves_all_who_wait_for_it() {
    let caches = trusted();
    let queries = AtomicUsize::new(0);
    let query = async || {
        queries.fetch_add(1, Ordering::Relaxed);
        tokio::task::yield_now().await;
        "loaded"
    };

    let words = cache(1);
    join_all((0..10).map(|_| get(&caches, &words, query()))).await;
    assert_eq!(queries.load(Ordering::Relaxed), 1);

    let remembered = Remembered::default();
    join_all((0..10).map(|_| caches.recall(&remembered, &[Some("a")], query().map(Ok)))).await;
    assert_eq!(queries.load(Ordering::Relaxed), 2);
}

#[tokio::test]
async fn a_node_that_has_fallen_behind_waits_for_the_log_and_keeps_what_did_not_change() {
    let caches = trusted();
    let words = cache(1);
    get(&caches, &words, async { "cached" }).await;

    for (changed_meanwhile, expected) in [("other", "cached"), ("a", "loaded")] {
        caches.log.trust_until(Duration::ZERO);
        let mut waiting = pin!(get(&caches, &words, async { "loaded" }));
        assert_eq!(waiting.as_mut().now_or_never(), None);

        change(&caches, Change::User(changed_meanwhile.into()));
        caches.log.trust_until(FOR_EVER);
        assert_eq!(waiting.await, expected);
    }
}

#[tokio::test]
async fn a_node_that_cannot_read_the_log_does_not_believe_its_cache() {
    let caches = trusted();
    let remembered = Remembered::default();
    let recall = async || caches.recall(&remembered, &[Some("a")], async { Ok("live") }).await;
    recall().await.unwrap();

    caches.log.trust_until(Duration::ZERO);
    assert_eq!(recall().await, Err(Error::busy()));
}
