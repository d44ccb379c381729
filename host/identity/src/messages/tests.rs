use mortise_model::TenantId;

use super::*;

fn locale(tag: &str) -> Locale {
    Locale::of_tag(tag).unwrap()
}

/// The built-in languages and some files, each for one tenant or for all.
fn catalogues_with(files: &[(Option<&str>, &str, &str)]) -> Catalogues {
    let mut catalogues = Catalogues::built_in().unwrap();
    for &(tenant, name, content) in files {
        catalogues.add(tenant.map(TenantId::from).as_ref(), name, content).unwrap();
    }
    catalogues
}

#[test]
fn an_argument_stays_text() {
    assert_eq!(fill("{a} and {b} {c}", &[("a", "{b}".into()), ("b", "x".into())]), "{b} and x {c}");
}

#[test]
fn a_text_falls_back_from_tenant_to_server_from_region_to_language_and_then_to_english() {
    let catalogues = catalogues_with(&[
        (None, "en.json", r#"{"Remove": "Take away"}"#),
        (None, "pt.json", r#"{"Save": "Guardar", "Sign in": "Iniciar sessão", "Name": "Nome", "Remove": ""}"#),
        (None, "pt_br.json", r#"{"Save": "Salvar", "Sign in": "Fazer login"}"#),
        (Some("shop"), "pt-BR.json", r#"{"Sign in": "Entrar"}"#),
    ]);
    let say = |tenant: &str, tag: &str, text: &str| {
        catalogues.translator(&TenantId::from(tenant), locale(tag)).translate(text)
    };
    assert_eq!(say("shop", "pt-BR", "Sign in"), "Entrar");
    assert_eq!(say("other", "pt-BR", "Sign in"), "Fazer login");
    assert_eq!(say("shop", "pt-BR", "Save"), "Salvar");
    assert_eq!(say("shop", "pt-BR", "Name"), "Nome");
    assert_eq!(say("shop", "pt-BR", "Remove"), "Take away");
    assert_eq!(say("shop", "pt-PT", "Save"), "Guardar");
    assert_eq!(say("shop", "de", "Remove"), "Entfernen");
    assert_eq!(say("shop", "ja", "Save"), "Save");
}

#[test]
fn a_file_that_cannot_work_is_refused_with_the_text_at_fault() {
    let refusal = |name: &str, content: &str| {
        catalogues_with(&[(None, "pt-BR.json", "{}")]).add(None, name, content).unwrap_err()
    };
    assert!(refusal("spanish.json", "{}").contains("named after its language"));
    assert!(refusal("pt_br.json", "{}").contains("second file"));
    assert!(refusal("es.json", "{\n\"Save\": \"Guardar\",\n}").contains("line 3"));
    assert!(refusal("es.json", r#"{"Save": 1}"#).contains(r#"string as the translation of "Save""#));
    assert_eq!(
        refusal("es.json", r#"{"Add {provider}": "Añadir"}"#),
        r#"lacks {provider} in the translation of "Add {provider}""#
    );
    assert!(refusal("es.json", r#"{"Add {provider}": "Añadir {proveedor}"}"#).starts_with("has {proveedor}"));
}

#[test]
fn numbered_placeholders_match_text_that_has_its_values_in_it() {
    let catalogues = catalogues_with(&[(None, "es.json", r#"{"Sent {1} to {2}.": "{2} recibió {1}."}"#)]);
    let spanish = catalogues.translator(&TenantId::default_tenant(), locale("es"));
    assert_eq!(spanish.translate("Sent {2} to a.b@example.org."), "a.b@example.org recibió {2}.");
    assert_eq!(spanish.translate("Sent it away."), "Sent it away.");

    let german = catalogues.translator(&TenantId::default_tenant(), Locale::De);
    assert_eq!(german.translate("`nonce` must have at most 512 bytes"), "`nonce` darf höchstens 512 Bytes haben");
    assert_eq!(german.translate("Add your phone"), "Add your phone", "a named placeholder matches nothing");
}

#[test]
fn an_address_keeps_its_direction_and_a_code_stays_bare() {
    let catalogues = catalogues_with(&[(None, "he.json", "{}")]);
    let hebrew = catalogues.translator(&TenantId::default_tenant(), locale("he"));
    let text = text!("{email} {code}", email = "1st@example.org", code = "123456");
    assert_eq!(hebrew.say(&text), "\u{2068}1st@example.org\u{2069} 123456");
}
