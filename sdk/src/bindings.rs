//! Generated from the WIT. Each optional export has a world of its own, so that a component exports only what
//! its author implements.

#![allow(unsafe_code, reason = "generated code crosses the component boundary")]

wit_bindgen::generate!({ world: "capabilities", generate_all, additional_derives: [PartialEq, Clone] });

macro_rules! export_world {
    ($module:ident, $macro_name:literal, $world:literal) => {
        export_world!($module, $macro_name, $world, {
            "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
            "mortise:signin/types@1.0.0": crate::bindings::mortise::signin::types,
        });
    };
    ($module:ident, $macro_name:literal, $world:literal, $shared_types:tt) => {
        pub mod $module {
            wit_bindgen::generate!({
                path: "wit",
                inline: $world,
                pub_export_macro: true,
                export_macro_name: $macro_name,
                with: $shared_types,
            });
        }
    };
}

export_world!(describe, "export_describe", "package mortise:sdk; world describe { export mortise:plugin/describe@1.0.0; }", {
    "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
});
export_world!(
    strategy,
    "export_strategy",
    "package mortise:sdk; world strategy { export mortise:signin/strategy@1.0.0; }"
);
export_world!(hook, "export_hook", "package mortise:sdk; world hook { export mortise:signin/hook@1.0.0; }");
export_world!(
    password_screening,
    "export_password_screening",
    "package mortise:sdk; world password-screening { export mortise:screening/password-screening@1.0.0; }"
);
export_world!(
    revalidation,
    "export_revalidation",
    "package mortise:sdk; world revalidation { export mortise:signin/revalidation@1.0.0; }"
);
export_world!(
    sync_credentials,
    "export_sync_credentials",
    "package mortise:sdk; world sync-credentials { export mortise:signin/sync-credentials@1.0.0; }"
);

/// Also defines the types of `mortise:ims`, which no capability uses.
pub mod connector {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package mortise:sdk; world connector { export mortise:ims/connector@1.0.0; }",
        pub_export_macro: true,
        export_macro_name: "export_connector",
        additional_derives: [PartialEq, Clone],
        with: {
            "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
            "mortise:ims/types@1.0.0": generate,
        },
    });
}

/// Also defines the types and the import of `mortise:routes`.
pub mod routes {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package mortise:sdk; world routes { include mortise:routes/with-routes@1.0.0; }",
        pub_export_macro: true,
        export_macro_name: "export_routes",
        additional_derives: [PartialEq, Clone],
        with: {
            "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
            "mortise:routes/types@1.0.0": generate,
            "mortise:routes/context@1.0.0": generate,
        },
    });
}

/// Also defines the types of `mortise:diagnostics`, which no capability uses.
pub mod connection_test {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package mortise:sdk; world connection-test { export mortise:diagnostics/connection-test@1.0.0; }",
        pub_export_macro: true,
        export_macro_name: "export_connection_test",
        additional_derives: [PartialEq, Clone],
        with: {
            "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
            "mortise:diagnostics/types@1.0.0": generate,
        },
    });
}

/// Also defines the types and the import of `mortise:directory`.
pub mod directory_listing {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package mortise:sdk; world directory-listing { include mortise:directory/with-listing@1.0.0; }",
        pub_export_macro: true,
        export_macro_name: "export_directory_listing",
        additional_derives: [PartialEq, Clone],
        with: {
            "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
            "mortise:signin/types@1.0.0": crate::bindings::mortise::signin::types,
            "mortise:directory/types@1.0.0": generate,
            "mortise:directory/sink@1.0.0": generate,
        },
    });
}

export_world!(person_lookup, "export_person_lookup", "package mortise:sdk; world person-lookup { export mortise:directory/lookup@1.0.0; }", {
    "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
    "mortise:signin/types@1.0.0": crate::bindings::mortise::signin::types,
    "mortise:directory/types@1.0.0": crate::bindings::directory_listing::mortise::directory::types,
});

/// Also defines the types of `mortise:events`.
pub mod listener {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package mortise:sdk; world listener { export mortise:events/listener@1.0.0; }",
        pub_export_macro: true,
        export_macro_name: "export_listener",
        additional_derives: [PartialEq, Clone],
        with: {
            "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
            "mortise:events/types@1.0.0": generate,
        },
    });
}

/// Also defines the types of `mortise:messages`.
pub mod sender {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package mortise:sdk; world sender { export mortise:messages/sender@1.0.0; }",
        pub_export_macro: true,
        export_macro_name: "export_sender",
        additional_derives: [PartialEq, Clone],
        with: {
            "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
            "mortise:messages/types@1.0.0": generate,
        },
    });
}

/// The capability `sms`.
pub mod texts {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package mortise:sdk; world texts { import mortise:messages/sms@1.0.0; }",
        additional_derives: [PartialEq, Clone],
        with: {
            "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
            "mortise:messages/sms@1.0.0": generate,
        },
    });
}

/// The capability that has a package of its own.
pub mod signing {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package mortise:sdk; world signing { import mortise:signing/signer@1.0.0; }",
        with: {
            "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
            "mortise:signing/signer@1.0.0": generate,
        },
    });
}

/// The capability `own-key`.
pub mod own_key {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package mortise:sdk; world own-key { import mortise:signing/own-key@1.0.0; }",
        additional_derives: [PartialEq, Clone],
        with: {
            "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
            "mortise:signing/own-key@1.0.0": generate,
        },
    });
}

/// The capability `users`.
pub mod management {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package mortise:sdk; world management { import mortise:management/operations@1.0.0; }",
        with: {
            "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
            "mortise:management/operations@1.0.0": generate,
        },
    });
}

export_world!(schedule, "export_schedule", "package mortise:sdk; world schedule { export mortise:schedule/job@1.0.0; }", {
    "mortise:plugin/types@1.0.0": crate::bindings::mortise::plugin::types,
    "mortise:schedule/types@1.0.0": generate,
});
