//! The texts that have a value in them, which the server's catalogues cannot match. German and French are
//! model-translated.

use mortise_sdk::Step;

fn in_locale(step: &Step, [english, german, french]: [String; 3]) -> String {
    match step.locale.as_str() {
        "de" => german,
        "fr" => french,
        _ => english,
    }
}

pub fn mail_subject(step: &Step, service: &str) -> String {
    in_locale(
        step,
        [format!("Your code for {service}"), format!("Ihr Code für {service}"), format!("Votre code pour {service}")],
    )
}

pub fn mail_body(step: &Step, service: &str, code: &str, link: &str, minutes: u32) -> String {
    let english = format!(
        "Your code for {service} is:\n\n{code}\n\n\
         Or open this link in the browser where you asked for it:\n\n{link}\n\n\
         It works once, for {minutes} min. Give it to nobody. If you did not ask for it, ignore this mail.\n"
    );
    let german = format!(
        "Ihr Code für {service} lautet:\n\n{code}\n\n\
         Oder öffnen Sie diesen Link in dem Browser, in dem Sie ihn angefordert haben:\n\n{link}\n\n\
         Er gilt einmal und {minutes} Min. lang. Geben Sie ihn niemandem weiter. \
         Falls Sie ihn nicht angefordert haben, ignorieren Sie diese E-Mail.\n"
    );
    let french = format!(
        "Votre code pour {service} est :\n\n{code}\n\n\
         Ou ouvrez ce lien dans le navigateur où vous l’avez demandé :\n\n{link}\n\n\
         Il est valable une fois, pendant {minutes} min. Ne le donnez à personne. \
         Si vous ne l’avez pas demandé, ignorez cet e-mail.\n"
    );
    in_locale(step, [english, german, french])
}

pub fn code_sent(step: &Step, address: &str) -> String {
    in_locale(
        step,
        [
            format!("A code is on its way to {address}."),
            format!("Ein Code ist an {address} unterwegs."),
            format!("Un code est en route vers {address}."),
        ],
    )
}

pub fn code_sent_if_account_exists(step: &Step, address: &str) -> String {
    in_locale(
        step,
        [
            format!("If {address} can sign in this way, a code is on its way there."),
            format!("Falls sich {address} so anmelden kann, ist ein Code dorthin unterwegs."),
            format!("Si {address} peut se connecter ainsi, un code lui est envoyé."),
        ],
    )
}

pub fn too_many_codes(step: &Step, minutes: u32) -> String {
    in_locale(
        step,
        [
            format!("Too many codes were sent. Use the latest, or wait {minutes} min."),
            format!("Es wurden zu viele Codes gesendet. Nutzen Sie den letzten, oder warten Sie {minutes} Min."),
            format!("Trop de codes ont été envoyés. Utilisez le dernier, ou attendez {minutes} min."),
        ],
    )
}

pub fn continue_as(step: &Step, address: &str) -> String {
    in_locale(
        step,
        [
            format!("Continue as {address}?"),
            format!("Als {address} fortfahren?"),
            format!("Continuer en tant que {address} ?"),
        ],
    )
}
