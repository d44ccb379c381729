use mortise_model::Timestamp;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use serde_json::Value;

use super::{BackupError, BackupHeader, BackupReader, BackupWriter, FORMAT, Heading, Line};
use crate::migrations::LATEST;

/// With what could end a line or a string, or pass for the end mark.
const TEXT: &str = r#"([a\n\r\x00"\\\[\]é🦀]|\n\{"end":){0,6}"#;

fn any_header() -> impl Strategy<Value = BackupHeader> {
    (1..=LATEST, 0..4_000_000_000_000_i64, vec(TEXT, 0..3)).prop_map(|(schema, millis, needs_master_keys)| {
        BackupHeader { mortise_backup: FORMAT, schema, created_at: Timestamp::from_millis(millis), needs_master_keys }
    })
}

fn any_line() -> impl Strategy<Value = Line> {
    let value = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::Bool),
        any::<i64>().prop_map(Value::from),
        TEXT.prop_map(Value::String),
    ];
    prop_oneof![
        vec(value, 0..5).prop_map(Line::Row),
        (TEXT, vec(TEXT, 0..3)).prop_map(|(table, columns)| Line::Heading(Heading { table, columns })),
    ]
}

fn any_file() -> impl Strategy<Value = Vec<u8>> {
    (any_header(), vec(any_line(), 0..6)).prop_map(|(header, lines)| written(&header, &lines))
}

fn written(header: &BackupHeader, lines: &[Line]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = BackupWriter::new(&mut bytes, header).unwrap();
    for line in lines {
        writer.write(line).unwrap();
    }
    writer.finish().unwrap();
    bytes
}

fn read(bytes: &[u8]) -> Result<(BackupHeader, Vec<Line>), BackupError> {
    let mut reader = BackupReader::open(bytes)?;
    let mut lines = Vec::new();
    while let Some(line) = reader.next_line()? {
        lines.push(line);
    }
    Ok((reader.header, lines))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn what_is_written_is_read_back(header in any_header(), lines in vec(any_line(), 0..6)) {
        let found = read(&written(&header, &lines)).unwrap();
        prop_assert_eq!(found, (header, lines));
    }

    #[test]
    fn a_cut_file_is_refused(file in any_file(), cut in any::<Index>()) {
        let line_ends = (1..file.len()).filter(|&end| file[end - 1] == b'\n');
        for end in line_ends.chain([cut.index(file.len()), file.len() - 1]) {
            prop_assert!(matches!(read(&file[..end]), Err(BackupError::Cut | BackupError::NotABackup)));
        }
    }

    #[test]
    fn a_file_with_other_bytes_is_refused(
        file in any_file(),
        at in any::<Index>(),
        lost in 0..4_usize,
        junk in vec(prop_oneof![any::<u8>(), Just(b' '), Just(b'\n')], 0..4),
    ) {
        let (head, tail) = file.split_at(at.index(file.len() + 1));
        let changed = [head, junk.as_slice(), &tail[lost.min(tail.len())..]].concat();
        prop_assert_eq!(read(&changed).is_ok(), changed == file);
    }

    #[test]
    fn a_line_lost_repeated_or_moved_is_noticed(file in any_file(), from in any::<Index>(), to in any::<Index>()) {
        let lines: Vec<&[u8]> = file.split_inclusive(|&byte| byte == b'\n').collect();
        let from = from.index(lines.len());
        let to = to.index(lines.len());

        let mut lost = lines.clone();
        lost.remove(from);
        let mut repeated = lines.clone();
        repeated.insert(to, lines[from]);
        let mut moved = lines.clone();
        moved.swap(from, to);

        for changed in [lost.concat(), repeated.concat(), moved.concat()] {
            prop_assert_eq!(read(&changed).is_ok(), changed == file);
        }
    }
}
