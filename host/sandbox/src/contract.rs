//! The types of the plugin contract, generated from the WIT. Several carry secrets, so never log one whole.

pub(crate) mod generated {
    wasmtime::component::bindgen!({
        path: "../../wit",
        // The types of connectors and of tests are needed too, though no capability uses them.
        inline: "
            package mortise:host;
            world capabilities {
                include mortise:worlds/capabilities@1.0.0;
                include mortise:signing/with-signing@1.0.0;
                include mortise:signing/with-own-key@1.0.0;
                import mortise:management/operations@1.0.0;
                import mortise:schedule/types@1.0.0;
                import mortise:ims/types@1.0.0;
                import mortise:routes/types@1.0.0;
                import mortise:routes/context@1.0.0;
                import mortise:diagnostics/types@1.0.0;
                import mortise:directory/sink@1.0.0;
                import mortise:events/types@1.0.0;
                import mortise:messages/types@1.0.0;
                import mortise:messages/sms@1.0.0;
            }
        ",
        world: "mortise:host/capabilities",
        imports: { default: async | trappable },
        additional_derives: [PartialEq, Clone, serde::Serialize, serde::Deserialize],
        with: { "mortise:plugin/tcp.connection": mortise_net::TcpConnection },
    });
}

pub use generated::mortise::diagnostics::types::{Check, CheckOutcome, TestRequest};
pub use generated::mortise::directory::types::{ListingEnd, ListingRequest, Person};
pub use generated::mortise::events::types::Event as ListenerEvent;
pub use generated::mortise::messages::sms::TextMessage;
pub use generated::mortise::messages::types::Outgoing;
pub use generated::mortise::plugin::http::{Request, Response};
pub use generated::mortise::plugin::jwt::Expectation;
pub use generated::mortise::plugin::mail::Message;
pub use generated::mortise::plugin::types::{Error, Extension, Problem};
pub use generated::mortise::routes::types::{RouteRequest, RouteResponse};
pub use generated::mortise::schedule::types::{JobEnd, JobRequest};
pub use generated::mortise::signin::types::{
    Action, Authenticated, Callback, Credential, CredentialChange, Denial, Field, Form, HookEffects, HookEvent,
    ImsSite, Input, Outcome, Profile, ProviderTokens, Purpose, Redirect, Standing, StepReply, StepRequest, Submission,
    Verdict,
};

/// The types of connectors.
pub mod ims {
    pub use super::generated::mortise::ims::types::{
        Choice, Comment, Context, Delivery, Edit, FieldChange, FieldInfo, Hint, ImsUser, Issue, Item, Operation, Page,
        ProjectInfo, Query, Receipt, RichText, Selection, Stamp, Value, Write,
    };
}

/// The version of the WIT packages that this host implements.
pub const VERSION: &str = "1.0.0";
