//! Which languages each tenant has, and which file wins.

use std::collections::{BTreeMap, HashMap};

use mortise_model::{Locale, TenantId};

use super::{Catalogue, Translator};

type Languages = BTreeMap<Locale, Catalogue>;

/// The built-in translations, and the operator's for all tenants and for single ones.
pub struct Catalogues {
    built_in: Languages,
    shared: Languages,
    by_tenant: HashMap<TenantId, Languages>,
}

impl Catalogues {
    pub fn built_in() -> Result<Self, String> {
        let built_in = Languages::from([
            (Locale::En, Catalogue::parse(include_str!("en.json"))?),
            (Locale::De, Catalogue::parse(include_str!("de.json"))?),
            (Locale::Fr, Catalogue::parse(include_str!("fr.json"))?),
        ]);
        Ok(Self { built_in, shared: Languages::new(), by_tenant: HashMap::new() })
    }

    /// Adds a file such as `pt-BR.json`, for one tenant or for all. An error is the rest of a sentence that starts with
    /// the file's name.
    pub fn add(&mut self, tenant: Option<&TenantId>, file_name: &str, content: &str) -> Result<(), String> {
        let Some(locale) = file_name.strip_suffix(".json").and_then(Locale::of_whole_tag) else {
            return Err("must be named after its language, such as es.json or pt-BR.json".to_owned());
        };
        let languages = match tenant {
            Some(tenant) => self.by_tenant.entry(tenant.clone()).or_default(),
            None => &mut self.shared,
        };
        if languages.contains_key(&locale) {
            return Err(format!("is a second file for the language {}", locale.tag()));
        }
        languages.insert(locale, Catalogue::parse(content)?);
        Ok(())
    }

    /// The built-in languages, and then those that files add.
    pub fn languages(&self, tenant: &TenantId) -> Vec<Locale> {
        let mut languages = Locale::BUILT_IN.to_vec();
        for locale in self.layers(tenant).flat_map(Languages::keys) {
            if !languages.contains(locale) {
                languages.push(*locale);
            }
        }
        languages
    }

    /// Speaks the tenant's language that is closest to `wanted`, or else English.
    pub fn translator(&self, tenant: &TenantId, wanted: Locale) -> Translator<'_> {
        let locale = wanted.closest_in(&self.languages(tenant)).unwrap_or_default();
        let mut catalogues = self.catalogues_of(tenant, locale);
        if locale.language() != Locale::En.language() {
            catalogues.extend(self.catalogues_of(tenant, Locale::En));
        }
        Translator::new(locale, catalogues)
    }

    /// Every English text, with its translation or else an empty string: the file that a translator starts from.
    pub fn texts(&self, tenant: &TenantId, locale: Locale) -> BTreeMap<&str, &str> {
        let catalogues = self.catalogues_of(tenant, locale);

        // A test holds the built-in translations complete, so their keys are the list of all texts.
        let mut texts = BTreeMap::new();
        for catalogue in self.built_in.get(&Locale::De).into_iter().chain(catalogues.iter().copied()) {
            for english in catalogue.english_texts() {
                let translation = catalogues.iter().copied().find_map(|catalogue| catalogue.get(english));
                texts.insert(english, translation.unwrap_or_default());
            }
        }
        texts
    }

    /// The catalogues of a language, in the order in which they are asked.
    fn catalogues_of(&self, tenant: &TenantId, locale: Locale) -> Vec<&Catalogue> {
        let mut catalogues = Vec::new();
        for locale in locale.with_fallbacks() {
            for languages in self.layers(tenant) {
                catalogues.extend(languages.get(&locale));
            }
        }
        catalogues
    }

    fn layers<'a>(&'a self, tenant: &TenantId) -> impl Iterator<Item = &'a Languages> + use<'a> {
        self.by_tenant.get(tenant).into_iter().chain([&self.shared, &self.built_in])
    }
}
