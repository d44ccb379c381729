//! The part of a hook's form that says where it runs and what its failure does.

use mortise_model::HookPoint;

use super::form::{Field, Kind};

pub(super) fn fields() -> Vec<Field> {
    let points = Field::new(Kind::Choices, "points", "Points")
        .choice(HookPoint::Registration.name(), "Before a registration")
        .choice(HookPoint::SignIn.name(), "Before a sign-in")
        .choice(HookPoint::Token.name(), "Before a token")
        .choice(HookPoint::Password.name(), "Before a new password")
        .hint("If any is ticked, it runs only there.");
    vec![
        points,
        Field::lines("clients", "Clients").hint("The IDs of clients. If any is named, it runs only for those."),
        Field::text("timeout", "Time limit").example("2s").hint("How long one call may take."),
        Field::flag("optional", "Optional").hint("If it fails, it is passed over. Its denial still denies."),
    ]
}
