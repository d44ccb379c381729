//! A fuzzer for stable Rust, which each crate's `tests/fuzz.rs` includes. It damages good inputs at random, with no
//! feedback from coverage, and shrinks an input on which a target panics.
//!
//! `make test` runs a few hundred inputs of one seed. `make fuzz` sets `FUZZ_SECONDS`, and `FUZZ_SEED` to start from.

use std::time::{Duration, Instant};

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestError, TestRunner};

const CASES_PER_SEED: u32 = 300;

#[derive(Debug, Clone)]
enum Edit {
    Set(u8),
    Delete(usize),
    Truncate,
    /// Inserts one of the target's words, so many times.
    Insert(Index, usize),
    /// Inserts a stretch of the input itself.
    Copy(Index, usize),
}

fn edit() -> impl Strategy<Value = Edit> {
    prop_oneof![
        3 => any::<u8>().prop_map(Edit::Set),
        3 => (1..40_usize).prop_map(Edit::Delete),
        1 => Just(Edit::Truncate),
        8 => any::<Index>().prop_map(|word| Edit::Insert(word, 1)),
        1 => (any::<Index>(), 2..2000_usize).prop_map(|(word, times)| Edit::Insert(word, times)),
        3 => (any::<Index>(), 1..400_usize).prop_map(|(from, length)| Edit::Copy(from, length)),
    ]
}

fn damage(example: &[u8], words: &[&str], edits: &[(Index, Edit)]) -> Vec<u8> {
    let mut input = example.to_vec();
    for (place, edit) in edits {
        let at = place.index(input.len() + 1);
        let (removed, inserted) = match edit {
            Edit::Set(byte) => (1, vec![*byte]),
            Edit::Delete(length) => (*length, Vec::new()),
            Edit::Truncate => (input.len(), Vec::new()),
            Edit::Insert(word, times) => (0, word.get(words).repeat(*times).into_bytes()),
            Edit::Copy(from, length) => {
                (0, input.iter().skip(from.index(input.len() + 1)).take(*length).copied().collect())
            }
        };
        input.splice(at..input.len().min(at + removed), inserted);
    }
    input
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|value| value.parse().expect("a number"))
}

/// Calls `target` with damaged `examples`. `words` are the parts of the grammar that chance would not find.
pub fn fuzz(examples: &[impl AsRef<[u8]>], words: &[&str], target: impl Fn(&[u8])) {
    let deadline = Instant::now() + Duration::from_secs(setting("FUZZ_SECONDS").unwrap_or(0));
    let mut seed = setting("FUZZ_SEED").unwrap_or(1);
    let cases = (0..examples.len(), prop::collection::vec((any::<Index>(), edit()), 0..4));
    loop {
        let config = Config {
            cases: CASES_PER_SEED,
            rng_seed: RngSeed::Fixed(seed),
            failure_persistence: None,
            ..Config::default()
        };
        let outcome = TestRunner::new(config).run(&cases, |(example, edits)| {
            target(&damage(examples[example].as_ref(), words, &edits));
            Ok(())
        });
        if let Err(TestError::Fail(cause, (example, edits))) = outcome {
            let input = damage(examples[example].as_ref(), words, &edits);
            panic!("FUZZ_SEED={seed}: {cause}\nThe input: b\"{}\"", input.escape_ascii());
        }
        if Instant::now() >= deadline {
            return;
        }
        seed += 1;
    }
}
