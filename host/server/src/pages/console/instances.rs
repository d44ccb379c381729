//! Instances, which the console calls providers. The operator also manages those of other tenants.

use mortise_admin::{Admin, ConnectionTest, PluginView};
use mortise_identity::Result;
use mortise_identity::directory::managed::is_directory;
use mortise_identity::directory_sync::can_list;
use mortise_identity::setup::InstanceRecord;
use mortise_model::{Instance, InstanceId, TenantId};
use mortise_sandbox::Ability;
use serde_json::{Value, json};

use super::form::{Cell, Field, Form, Group, Kind, Layout};
use super::{
    Console, Notice, Screen, form_page, if_permitted, page, plugin_needs, plugins, trust_email, unknown_action,
};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/instances", "List instances", list),
        page("/new-instance", "Choose a strategy", choose),
        form_page("/new-instance/{plugin}", "Add an instance", new),
        form_page("/instances/{id}", "Manage an instance", show),
        page("/tenants/{tenant}/instances", "List instances", list),
        page("/tenants/{tenant}/new-instance", "Choose a strategy", choose),
        form_page("/tenants/{tenant}/new-instance/{plugin}", "Add an instance", new),
        form_page("/tenants/{tenant}/instances/{id}", "Manage an instance", show),
    ];
    pages.into_iter().flatten().collect()
}

/// The tenant whose instances are managed: the caller's own, or the one that the path names.
pub(super) struct Target {
    pub admin: Admin,
    /// What comes before `/instances` in the paths of its pages. Empty for the caller's own tenant.
    prefix: String,
}

impl Target {
    pub async fn of(console: &Console) -> Result<Self> {
        let id = TenantId::from(console.call.at("tenant"));
        if id.is_empty() {
            return Ok(Self { admin: console.admin.clone(), prefix: String::new() });
        }
        Ok(Self { admin: console.admin.in_tenant(&id).await?, prefix: format!("/tenants/{id}") })
    }

    fn may_edit(&self) -> bool {
        self.admin.require_plugin_editor().is_ok()
    }

    /// Adds what the templates need to link to this tenant's pages.
    pub fn frame<'a>(&self, screen: Screen<'a>) -> Screen<'a> {
        let other_tenant = if self.prefix.is_empty() { None } else { Some(self.admin.tenant().id()) };
        screen.with("section", "instances").with("prefix", &self.prefix).with("other_tenant", other_tenant)
    }
}

async fn list(console: Console) -> Reply {
    let target = Target::of(&console).await?;
    let found = target.admin.list::<InstanceRecord>(&console.listing()).await?;
    let screen = target.frame(console.screen("instances.html", "Providers"));
    screen.paged_list(&found).with("may_add", target.may_edit()).render()
}

async fn choose(console: Console) -> Reply {
    let target = Target::of(&console).await?;
    target.admin.require_plugin_editor()?;
    target.frame(plugins::chooser(&console, "strategy", "Add a provider")?).render()
}

fn can(plugin: &PluginView, ability: Ability) -> bool {
    plugin.abilities.contains(&ability.to_string())
}

/// Only the switches that mean something for this strategy.
fn switches(plugin: &PluginView) -> Vec<Field> {
    let mut fields = Vec::new();
    if can(plugin, Ability::SignIn) {
        fields.extend([
            Field::flag("login", "People can sign in with it")
                .asks_if_unticked("Whoever has no other way to sign in is locked out."),
            Field::flag("self_register", "People can create an account with it").hint("While registration is open."),
        ]);
    }
    if can(plugin, Ability::ImplicitSignup) {
        fields.extend([
            Field::flag("implicit_signup", "Offer an account to unknown people who sign in"),
            Field::flag("provision", "Create accounts from the provider's profile")
                .hint("With no form, and even while registration is closed."),
            Field::flag("managed", "The provider manages its users").hint(
                "Their names and addresses follow it, they have no password here, and leaving it ends all access.",
            ),
            Field::flag("trust_email", "Count its email addresses as confirmed")
                .hint("Only if people cannot edit their own there."),
            Field::flag("keep_user_ids", "New users keep the ids that it gives")
                .hint("For a plugin that moves users in from an old system. Apps see the id as `sub`."),
        ]);
    }
    if can(plugin, Ability::Sync) {
        fields.push(Field::flag("sync", "People can connect it for issue sync"));
    }
    if can(plugin, Ability::SignIn) && can(plugin, Ability::SecondFactor) {
        let factor = Field::new(Kind::Select, "factor", "Serves as").example("first factor");
        fields.push(factor.choice("first", "First factor").choice("second", "Second factor").choice("both", "Both"));
    }
    fields
}

/// None unless the plugin can tell who has left.
fn directory_fields(target: &Target, plugin: &str) -> Vec<Field> {
    let lists = can_list(target.admin.tenant(), plugin);
    let mut fields = Vec::new();
    if lists {
        let interval = Field::text("directory_sync_interval", "Sync the directory every");
        fields.push(interval.hint("Such as `1h`. If it is empty, only on demand."));
    }
    if lists || is_directory(target.admin.tenant(), plugin) {
        let share = Field::new(Kind::Number, "max_leavers_percent", "Most leavers at once, in percent");
        fields.push(share.hint("More than that wait for an admin. By default 10, but at least five people."));
    }
    fields
}

/// `own` is the field that only a new, or only a stored, instance has.
fn form_of(target: &Target, instance: &Instance, plugin: &PluginView, own: Field) -> Form {
    let name = Field::text("name", "Name").hint("People see it on the sign-in page.");
    let mut advanced = vec![
        Field::table("map_attributes", "Mapped attributes", Layout::Single(Group::Map(Cell::Text)))
            .example("department = departmentNumber")
            .hint("`attribute of the user = attribute of the provider's profile` on each line."),
        Field::table("group_roles", "Roles by group", Layout::Single(Group::Map(Cell::List)))
            .example("engineering = support, deploy")
            .hint("The roles that the members of the provider's groups have: `group = role, role` on each line."),
        Field::text("group_prefix", "Group prefix").hint("Keeps its groups apart from another provider's."),
    ];
    advanced.extend(plugins::sandbox_fields());
    advanced.push(Field::text("migrate_from", "Migrate from").hint("Moves identities from this authority to the new."));

    let schema = if can(plugin, Ability::ImplicitSignup) {
        trust_email::schema_without_key(&plugin.config_schema)
    } else {
        plugin.config_schema.clone()
    };
    let mut behaviour = switches(plugin);
    behaviour.extend(directory_fields(target, &instance.plugin));
    Form::new(trust_email::document_of(instance))
        .section("Provider", "", vec![name, own])
        .configuration(&schema)
        .section("Behaviour", "What people may do with it.", behaviour)
        .folded("Advanced", "Groups, the sandbox and migration.", advanced)
}

async fn new(mut console: Console) -> Reply {
    let target = Target::of(&console).await?;
    target.admin.require_plugin_editor()?;
    let plugin = plugins::chosen(&console, "strategy")?;
    let name = console.call.at("plugin");
    let id = Field::text("id", "ID").required().hint("It is part of URLs, and cannot be changed.");
    let managed = is_directory(target.admin.tenant(), name);
    let mut form = form_of(&target, &Instance { managed, ..Instance::new(name, name) }, &plugin, id);
    form.keep_secrets(&console.call, console.admin.caller(), &mut console.parameters)?;

    let mut test = None;
    let mut failure = None;
    if console.asks_for_test() {
        match test_new(&console, &target, &mut form).await {
            Ok(result) => test = Some(result),
            Err(error) => failure = Some(error),
        }
    } else if console.is_submitted() {
        match create(&console, &target, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let typed_id = if console.is_submitted() { console.parameter("id") } else { name };
    let callback = callback_urls(&target, &plugin, typed_id);
    target
        .frame(console.screen("new.html", &format!("Add a provider: {name}")))
        .with("lead", &plugin.description)
        .with("callback", callback)
        .with("needs", plugin_needs::of(target.admin.tenant(), name, name))
        .with("submit", "Create provider")
        .with("tests_form", true)
        .with("trial", test)
        .form(form)
        .failure(failure)
        .render()
}

/// The callback URL to register at a provider that redirects, and a pattern from which the page's script updates it.
fn callback_urls(target: &Target, plugin: &PluginView, id: &str) -> Option<Value> {
    if !can(plugin, Ability::Redirect) {
        return None;
    }
    let tenant = target.admin.tenant();
    Some(json!({
        "url": tenant.callback_url(&InstanceId::from(id)),
        "pattern": tenant.callback_url(&InstanceId::from("{id}")),
    }))
}

async fn test_new(console: &Console, target: &Target, form: &mut Form) -> Result<ConnectionTest> {
    let instance: Instance = form.parse(&console.parameters)?;
    target.admin.test_new_instance(instance).await
}

async fn create(console: &Console, target: &Target, form: &mut Form) -> Reply {
    let instance: Instance = form.parse(&console.parameters)?;
    let view = target.admin.create::<InstanceRecord>(instance).await?;
    console.done_at(&format!("{}/instances/{}", target.prefix, view.instance.id), Notice::CREATED)
}

async fn show(mut console: Console) -> Reply {
    let target = Target::of(&console).await?;
    let id = InstanceId::from(console.call.at("id"));
    let view = target.admin.get::<InstanceRecord>(id.as_str()).await?;
    let plugin = plugins::named(&console, &view.instance.plugin)?;
    let enabled = Field::flag("enabled", "Enabled")
        .asks_if_unticked("Nobody can sign in through a disabled provider, and its sessions stop working.");
    let mut form = form_of(&target, &view.instance, &plugin, enabled)
        .with_secrets("config", &view.secret_keys)
        .editable_if(target.may_edit() && !view.provenance.declared);
    form.keep_secrets(&console.call, console.admin.caller(), &mut console.parameters)?;

    let mut test = None;
    let mut failure = None;
    if console.asks_for_test() {
        match test_on_screen(&console, &target, &id, &mut form).await {
            Ok(result) => test = Some(result),
            Err(error) => failure = Some(error),
        }
    } else if console.is_submitted() {
        match submit(&console, &target, &view.instance, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    // A test of the stored values may have found a fault, or cleared one.
    let view = if test.is_some() { target.admin.get::<InstanceRecord>(id.as_str()).await? } else { view };
    let is_listed = target.prefix.is_empty() && can_list(target.admin.tenant(), &view.instance.plugin);
    let directory = if is_listed { if_permitted(target.admin.directory_summary(&id).await)? } else { None };
    target
        .frame(console.screen("instance.html", view.instance.display_name()))
        .with("directory", directory)
        .with("needs", plugin_needs::of(target.admin.tenant(), &view.instance.plugin, id.as_str()))
        .with("instance", &view)
        .with("is_unmanaged", super::standing::is_unmanaged_directory(target.admin.tenant(), &view.instance))
        .with("is_default_password", view.instance == Instance::password())
        .with("table", if target.admin.tenant().id().is_default() { "strategies" } else { "tenants.strategies" })
        .with("redirects", can(&plugin, Ability::Redirect))
        .with("signs_in", can(&plugin, Ability::SignIn))
        .with("may_test", target.may_edit())
        .with("tests_form", true)
        .with("trial", test)
        .form(form)
        .failure(failure)
        .render()
}

async fn test_on_screen(
    console: &Console,
    target: &Target,
    id: &InstanceId,
    form: &mut Form,
) -> Result<ConnectionTest> {
    let patch = form.patch_to_test(&console.parameters)?;
    target.admin.test_instance(id, patch).await
}

async fn submit(console: &Console, target: &Target, instance: &Instance, form: &mut Form) -> Reply {
    let id = &instance.id;
    match console.parameter("action") {
        "save" => {
            let mut patch = form.patch(&console.parameters)?;
            trust_email::clear_both_keys(instance, &mut patch);
            target.admin.change::<InstanceRecord>(id.as_str(), patch).await?;
            console.done(Notice::SAVED)
        }
        "end-sessions" => {
            target.admin.revoke_instance_sessions(id).await?;
            console.done(Notice::SIGNED_OUT)
        }
        "delete" => {
            target.admin.delete::<InstanceRecord>(id.as_str()).await?;
            console.done_at(&format!("{}/instances", target.prefix), Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}
