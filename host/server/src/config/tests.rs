use super::*;

fn parse(text: &str, variables: &[(&str, &str)]) -> Result<Config, String> {
    let variables = variables.iter().map(|(name, value)| ((*name).to_owned(), (*value).to_owned())).collect();
    Source { file: Some("etc/m.toml".into()), variables }.parse(text).map_err(|error| error.to_string())
}

fn mistake(text: &str) -> String {
    parse(text, &[]).err().unwrap()
}

#[test]
fn no_file_means_loopback_and_one_password_instance() {
    let config = parse("", &[]).unwrap();
    assert_eq!(config.server.issuer(), "http://127.0.0.1:8080");
    assert_eq!(config.server.plugin_dir(), Path::new("etc/data/plugins"));
    assert!(config.tenants[0].declarations.strategies == [Instance::password()]);
}

#[test]
fn a_mistake_has_its_file_line_and_suggestion() {
    assert_eq!(mistake("\nisuer = 'x'"), "etc/m.toml:2: `isuer` is not a known key; did you mean `issuer`?");
    assert_eq!(
        mistake("[[clients]]\nid = 'a'\n[[clients]]\nid = 'b'\nredirect_uri = []"),
        "etc/m.toml:5: `clients[1].redirect_uri` is not a known key; did you mean `redirect_uris`?"
    );
    assert_eq!(
        mistake("[[tenants]]\nid = 'a'\n[[tenants.strategies]]\nid = 'b'"),
        "etc/m.toml:3: `tenants[0].strategies[0].plugin` is required"
    );
    assert!(mistake("[[clients]]\ngrants = ['pasword']").ends_with("did you mean `password`?"));
    assert!(mistake("sessions = { idle = 5 }").contains("`sessions.idle` must be a duration with its unit"));
}

#[test]
fn a_mistake_never_quotes_a_value() {
    for text in
        ["[[clients]]\nsecret = hunter2", "[[clients]]\nenabled = 'hunter2'", "database_url = 'mysql://hunter2'"]
    {
        assert!(!mistake(text).contains("hunter2"), "{text}");
    }
}

#[test]
fn variables_are_expanded_once_and_after_parsing() {
    let config = parse("name = '${A} $${B}'", &[("A", "\" ${B}")]).unwrap();
    assert_eq!(config.tenants[0].record.settings.name, "\" ${B} ${B}");
    assert_eq!(mistake("# ${X}\nname = '${A}'"), "etc/m.toml:2: `name` needs the variable A, which is not set");
}

#[test]
fn any_key_can_come_from_a_variable() {
    let variables = [
        ("MORTISE_NAME", "2001"),
        ("MORTISE_REGISTRATION_OPEN", "true"),
        ("MORTISE_TENANT_API__ENABLED", "true"),
        ("MORTISE_TRUSTED_PROXIES", "['10.0.0.1']"),
        ("MORTISE_CLIENTS__0__SECRET", "12345"),
        ("MORTISE_PORT", "tcp://10.0.0.1:80"),
    ];
    let config = parse("[[clients]]\nid = 'web'", &variables).unwrap();
    let tenant = &config.tenants[0];
    assert!(tenant.record.settings.registration.open && config.server.tenant_api.enabled);
    assert_eq!(tenant.record.settings.name, "2001");
    assert_eq!(config.server.trusted_proxies.len(), 1);
    assert_eq!(config.warnings.len(), 1);
    assert_eq!(tenant.declarations.clients[0].secret.as_ref().unwrap().expose(), "12345");
    assert!(parse("", &[("MORTISE_LISTEN", "x")]).err().unwrap().starts_with("MORTISE_LISTEN: `listen`"));
}

#[test]
fn a_file_saved_on_windows_reads_the_same() {
    assert_eq!(parse("\u{feff}name = 'A'\r\n", &[]).unwrap().tenants[0].record.settings.name, "A");
}

#[test]
fn the_manual_has_every_key() {
    use mortise_admin::declarations::SeedUser;
    use mortise_admin::tenant_api::TenantApiSettings;
    use mortise_identity::hashing::Argon2Cost;
    use mortise_model::{Client, Hook, Listener, Role, Sender};
    use utoipa::ToSchema;

    let mut tables = Vec::new();
    Settings::schemas(&mut tables);
    let tables: Vec<Value> = tables.into_iter().map(|(_, schema)| serde_json::json!(schema)).collect();
    let of_settings = tables.iter().filter_map(|table| table["properties"].as_object()).flat_map(|keys| keys.keys());
    let others = [
        keys_of::<ServerKeys>(),
        keys_of::<keys::Mail>(),
        keys_of::<keys::Outbound>(),
        keys_of::<mortise_model::domain::OrganizationSignIn>(),
        keys_of::<Log>(),
        keys_of::<Tls>(),
        keys_of::<Argon2Cost>(),
        keys_of::<TenantApiSettings>(),
        keys_of::<mortise_sandbox::Limits>(),
        keys_of::<Settings>(),
        keys_of::<Declarations>(),
        keys_of::<Client>(),
        keys_of::<Instance>(),
        keys_of::<Hook>(),
        keys_of::<Listener>(),
        keys_of::<Sender>(),
        keys_of::<Role>(),
        keys_of::<SeedUser>(),
        keys_of::<TenantKeys>(),
    ];
    let manual = include_str!("../../../../docs/configuration.md").split('`').skip(1).step_by(2);
    let named: Vec<&str> = manual.flat_map(|code| code.trim_matches(['[', ']']).split('.')).collect();
    let keys = of_settings.map(String::as_str).chain(others.concat());
    assert_eq!(keys.filter(|key| !named.contains(key)).collect::<Vec<_>>(), Vec::<&str>::new());
}

proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_variables_value_arrives_untouched_whatever_it_looks_like(value in r#"a[\[\]{}$'"=#\\é .a-z]{0,30}z"#) {
        let config = parse("name = '${A}'", &[("A", &value)]).unwrap();
        proptest::prop_assert_eq!(&config.tenants[0].record.settings.name, &value);
    }

    #[test]
    fn whatever_is_not_accepted_is_placed_in_the_file(
        text in r#"((name|clients|sessions\.idle|\[\[?tenants\]?\]|id) ?=? ?['"\[{]?[$\{\}é0-9smd]{0,8}['"\]}]?\n){1,4}"#
    ) {
        proptest::prop_assert!(parse(&text, &[]).err().is_none_or(|error| error.starts_with("etc/m.toml")));
    }
}
