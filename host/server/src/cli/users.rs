//! `mortise users`.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::{Args, Subcommand};
use mortise_identity::accounts::Rescue;
use mortise_identity::management::from_json;
use mortise_identity::moving::{ExportFormat, LeftOut, Renames, UserFile};
use mortise_identity::{ErrorKind, Tenant};
use mortise_model::Secret;
use serde_json::json;

use super::files::{self, Output};
use super::{OfTenant, parse_word};
use crate::config::Source;

/// Of the places where one thing was left out, how many are named.
const EXAMPLES: usize = 5;

#[derive(Subcommand)]
pub(super) enum UsersAction {
    /// Create users from CSV, JSON, JSON Lines, or an export of Keycloak or Auth0. Existing users stay as they are
    Import(Import),
    /// Write all users, with their password hashes, in a form that `import` reads
    Export(Export),
    /// Create a user, and print their password
    Create(Create),
    /// Let a locked-out user in again: enable them, end their sessions, and print a new password
    Recover(Recover),
}

#[derive(Args)]
pub(super) struct Import {
    /// The file, or - for standard input
    file: PathBuf,
    /// Report what would happen, and import nobody
    #[arg(long)]
    dry_run: bool,
    /// Import the good rows even if others are bad
    #[arg(long)]
    skip_invalid: bool,
    /// Give a role of the file another name, or with OLD= leave it out
    #[arg(long = "map-role", value_name = "OLD=NEW", value_parser = parse_rename)]
    roles: Vec<(String, String)>,
    /// Link a provider of the file to an instance, or with OLD= leave it out
    #[arg(long = "map-instance", value_name = "OLD=NEW", value_parser = parse_rename)]
    instances: Vec<(String, String)>,
    #[command(flatten)]
    of: OfTenant,
}

#[derive(Args)]
pub(super) struct Export {
    /// A new file, or - for standard output
    #[arg(default_value = "-")]
    file: PathBuf,
    /// csv, json or jsonl; by default the file's extension, or else csv
    #[arg(long, value_parser = parse_word::<ExportFormat>)]
    format: Option<ExportFormat>,
    #[command(flatten)]
    of: OfTenant,
}

#[derive(Args)]
pub(super) struct Create {
    /// A username or an email address
    login: String,
    /// The email address, if LOGIN is a username. It counts as verified
    #[arg(long)]
    email: Option<String>,
    /// The name that people see
    #[arg(long)]
    display_name: Option<String>,
    /// A role besides the default one
    #[arg(long = "role", value_name = "ROLE")]
    roles: Vec<String>,
    #[command(flatten)]
    password: PasswordChoice,
    #[command(flatten)]
    of: OfTenant,
}

#[derive(Args)]
pub(super) struct Recover {
    /// A username, an email address or an id
    login: String,
    /// Also remove their second factors
    #[arg(long)]
    remove_factors: bool,
    /// Also give them the role admin
    #[arg(long)]
    admin: bool,
    #[command(flatten)]
    password: PasswordChoice,
    #[command(flatten)]
    of: OfTenant,
}

// No option takes the password itself, since other users of the machine can see a command's arguments.
#[derive(Args)]
struct PasswordChoice {
    /// Read the password from standard input, instead of making one up
    #[arg(long)]
    password_stdin: bool,
}

fn parse_rename(text: &str) -> Result<(String, String), &'static str> {
    text.rsplit_once('=').map(|(old, new)| (old.to_owned(), new.to_owned())).ok_or("must be OLD=NEW")
}

impl UsersAction {
    pub(super) async fn run(self, source: &Source) -> Result<()> {
        let of = match &self {
            Self::Import(Import { of, .. })
            | Self::Export(Export { of, .. })
            | Self::Create(Create { of, .. })
            | Self::Recover(Recover { of, .. }) => of,
        };
        let tenant = of.open(source).await?;
        let outcome = match self {
            Self::Import(import) => import.run(&tenant).await,
            Self::Export(export) => export.run(&tenant).await,
            Self::Create(create) => create.run(&tenant).await,
            Self::Recover(recover) => recover.run(&tenant).await,
        };
        tenant.core.close().await;
        outcome
    }
}

impl Import {
    async fn run(self, tenant: &Tenant) -> Result<()> {
        let renames =
            Renames { roles: self.roles.into_iter().collect(), instances: self.instances.into_iter().collect() };
        let plan = tenant.plan_import(read_users(&self.file)?, &renames).await?;
        for (place, invalid) in &plan.invalid {
            eprintln!("{place}: {invalid}");
        }
        report(&plan.left_out);
        let (new, present, invalid) = (plan.new_users(), plan.present, plan.invalid.len());
        let counts = format!("{new} new, {present} already there, {invalid} invalid");
        if invalid > 0 && !self.skip_invalid {
            bail!("nothing was imported ({counts}); mend the invalid rows, or give --skip-invalid");
        }
        if plan.new_admins() > 0 {
            eprintln!("warning: `admin` is the role that manages Mortise, and {} new users get it", plan.new_admins());
        }
        if self.dry_run {
            println!("Dry run, so nothing was imported: {counts}.");
            return Ok(());
        }
        let progress = |written: usize| eprintln!("Written {written} of {new}");
        tenant.import_users(&tenant.local_caller(), &plan, progress).await.context("nothing was imported")?;
        println!("Imported: {counts}.");
        Ok(())
    }
}

fn read_users(path: &Path) -> Result<UserFile> {
    let mut bytes = Vec::new();
    let read = files::open(path)?.take(UserFile::MAX_BYTES as u64 + 1).read_to_end(&mut bytes);
    read.with_context(|| format!("{} cannot be read", path.display()))?;
    UserFile::read(&bytes).map_err(|cause| anyhow!("{} {cause}", path.display()))
}

fn report(left_out: &LeftOut) {
    for (what, places) in left_out {
        let (named, others) = places.split_at(places.len().min(EXAMPLES));
        let more = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
        eprintln!("Not carried over: {what}: {}{more}", named.join(", "));
    }
}

impl Export {
    async fn run(self, tenant: &Tenant) -> Result<()> {
        let extension = self.file.extension().and_then(|extension| extension.to_str()).unwrap_or_default();
        let format = self.format.or(parse_word::<ExportFormat>(extension).ok()).unwrap_or(ExportFormat::Csv);
        let mut output = Output::create(&self.file)?;
        let exported = tenant.export_users(&tenant.local_caller(), format, output.writer()).await?;
        output.finish()?;
        report(&exported.left_out);
        eprintln!("Exported {} users. The export holds their password hashes: keep it private.", exported.users);
        Ok(())
    }
}

impl PasswordChoice {
    fn password(&self, tenant: &Tenant) -> Result<Secret> {
        if !self.password_stdin {
            return Ok(tenant.random_password()?);
        }
        let mut line = String::new();
        io::stdin().read_line(&mut line).context("the password cannot be read")?;
        let password = line.trim_end_matches(['\r', '\n']);
        ensure!(!password.is_empty(), "there is no password on standard input");
        Ok(Secret::from(password.to_owned()))
    }

    fn show(&self, password: &Secret) {
        if !self.password_stdin {
            println!("Password: {}", password.expose());
        }
    }
}

/// A weak password's error has the broken rules only in its fields.
fn explained(error: mortise_identity::Error) -> anyhow::Error {
    let mut sentences = vec![error.to_string()];
    if error.kind == ErrorKind::WeakPassword {
        sentences.extend(error.fields.iter().map(|(_, rule)| rule.to_string()));
    }
    anyhow!(sentences.join(" "))
}

impl Create {
    async fn run(self, tenant: &Tenant) -> Result<()> {
        let (username, email) = match (self.login.contains('@'), self.email) {
            (true, Some(_)) => bail!("LOGIN is an email address already, so leave --email out"),
            (true, None) => (None, Some(self.login)),
            (false, email) => (Some(self.login), email),
        };
        let password = self.password.password(tenant)?;
        let fields = from_json(json!({
            "username": username,
            "email": email,
            "email_verified": true,
            "display_name": self.display_name,
            "roles": self.roles,
            "password": password.expose(),
        }))?;
        let created = tenant.create_user(&tenant.local_caller(), fields).await.map_err(explained)?;
        println!("Created the user {}.", created.user.id);
        self.password.show(&password);
        Ok(())
    }
}

impl Recover {
    async fn run(self, tenant: &Tenant) -> Result<()> {
        let user = tenant.find_user(&self.login).await?;
        let password = self.password.password(tenant)?;
        let rescue = Rescue { password, remove_factors: self.remove_factors, make_admin: self.admin };
        let factors = tenant.rescue_user(&tenant.local_caller(), &user, &rescue).await.map_err(explained)?.join(", ");
        println!("The user {} can sign in again, and their sessions have ended.", user.id);
        if !factors.is_empty() && self.remove_factors {
            println!("Their second factors are removed: {factors}.");
        } else if !factors.is_empty() {
            println!("They still need a second factor ({factors}). If it is lost, add --remove-factors.");
        }
        self.password.show(&rescue.password);
        Ok(())
    }
}
