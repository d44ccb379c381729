use super::*;

fn ring(keys: &[&Secret]) -> MasterKey {
    let list: Vec<&str> = keys.iter().map(|key| key.expose()).collect();
    MasterKey::parse(&Secret::from(list.join(", "))).unwrap()
}

fn two_keys() -> (Secret, Secret) {
    (MasterKey::generate().unwrap(), MasterKey::generate().unwrap())
}

#[test]
fn a_secret_opens_only_in_its_place_and_under_its_key() {
    let (one, other) = two_keys();
    let key = ring(&[&one]);
    let sealed = key.seal("here", &"hunter2").unwrap();
    assert_eq!(key.unseal::<String>("here", &sealed).unwrap(), "hunter2");
    assert_ne!(key.seal("here", &"hunter2").unwrap(), sealed);
    assert!(key.unseal::<String>("there", &sealed).is_err());
    assert!(key.unseal::<String>("here", &Sealed(sealed.0[..20].to_owned())).is_err());
    assert!(matches!(ring(&[&other]).check(&sealed), Err(UnsealError::WrongKey { .. })));
}

#[test]
fn nodes_with_the_same_keys_in_another_order_read_each_other() {
    let (old, new) = two_keys();
    let before = ring(&[&old, &new]);
    let after = ring(&[&new, &old]);
    for (writer, reader) in [(&before, &after), (&after, &before)] {
        let sealed = writer.seal("here", &7).unwrap();
        assert_eq!(&sealed.0[..8], writer.id());
        assert_eq!(reader.unseal::<i32>("here", &sealed).unwrap(), 7);
    }
}

#[test]
fn a_resealed_secret_needs_only_the_new_key_and_is_the_same_on_every_node() {
    let (old, new) = two_keys();
    let sealed = ring(&[&old]).seal("here", &7).unwrap();
    let resealed = ring(&[&new, &old]).reseal("here", &sealed).unwrap();
    assert_eq!(ring(&[&new]).unseal::<i32>("here", &resealed).unwrap(), 7);
    assert_eq!(ring(&[&new, &old]).reseal("here", &sealed).unwrap(), resealed);
    assert_eq!(ring(&[&new]).reseal("here", &resealed).unwrap(), resealed);
    assert_eq!(ring(&[&new, &old]).reseal("there", &sealed), Err(UnsealError::Altered));
}

#[test]
fn a_list_with_a_malformed_key_is_refused() {
    let key = MasterKey::generate().unwrap();
    for list in [String::new(), " , ".to_owned(), format!("{},short", key.expose())] {
        assert!(MasterKey::parse(&Secret::from(list)).is_err());
    }
}
