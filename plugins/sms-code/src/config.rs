use mortise_sdk::prelude::*;

use crate::number;

/// An instance's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// The calling codes that may get a message, such as +49. A longer prefix allows a part of a country.
    pub countries: Vec<String>,
    /// Prefixes within those that get none, such as +49900.
    #[serde(default)]
    pub blocked_prefixes: Vec<String>,
    /// What the message calls this service. By default the server's host name.
    pub name: Option<String>,
    /// How long a code works.
    #[serde(default = "default_to::<5>")]
    pub lifetime_minutes: u32,
    /// The most messages in a day to one number.
    #[serde(default = "default_to::<10>")]
    pub daily_per_number: u32,
    /// The most messages in a day for one user.
    #[serde(default = "default_to::<10>")]
    pub daily_per_user: u32,
    /// The most messages in a day to one of the countries.
    #[serde(default = "default_to::<200>")]
    pub daily_per_country: u32,
    /// The most messages in a day.
    #[serde(default = "default_to::<500>")]
    pub daily_total: u32,
}

fn default_to<const VALUE: u32>() -> u32 {
    VALUE
}

impl Config {
    pub fn lifetime_seconds(&self) -> u32 {
        self.lifetime_minutes * 60
    }

    pub fn check(&self) -> Result<(), Problem> {
        one_time_code::check_config(self.name.as_deref(), self.lifetime_minutes)?;
        if self.countries.is_empty() {
            return Err(Problem::new("countries", "must have at least one calling code, such as +49"));
        }
        for (key, prefixes) in [("countries", &self.countries), ("blocked_prefixes", &self.blocked_prefixes)] {
            if !prefixes.iter().all(|prefix| number::is_prefix(prefix)) {
                return Err(Problem::new(key, "must each be a plus and digits that begin with a whole calling code"));
            }
        }

        let limits = [
            ("daily_per_number", self.daily_per_number),
            ("daily_per_user", self.daily_per_user),
            ("daily_per_country", self.daily_per_country),
            ("daily_total", self.daily_total),
        ];
        for (key, limit) in limits {
            if limit == 0 {
                return Err(Problem::new(key, "must be at least 1"));
            }
        }
        Ok(())
    }

    /// The entry of `countries` that allows a number, if one does.
    pub fn country_of(&self, number: &str) -> Option<&str> {
        let entries = self.countries.iter().map(String::as_str);
        let country = entries.filter(|entry| number::is_within(number, entry)).max_by_key(|entry| entry.len())?;
        if self.is_blocked(number) || self.is_blocked(&number::without_trunk_zero(number, country)) {
            return None;
        }
        Some(country)
    }

    fn is_blocked(&self, number: &str) -> bool {
        self.blocked_prefixes.iter().any(|prefix| number.starts_with(prefix.as_str()))
    }
}
