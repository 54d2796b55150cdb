import type { Catalogue } from '../translate.js'

/** German, model-translated. */
export const de: Catalogue = {
  'run.queued': 'Wartet auf den Start',
  'run.next': 'Als Nächstes an der Reihe',
  'run.position': 'Platz {count} in der Warteschlange',
  'run.running': 'In Bearbeitung',
  'run.retrying': 'Neuer Versuch, {attempt} von {attempts}',
  'run.paused': 'Pausiert',
  'run.review': 'Wartet auf Ihre Prüfung',
  'run.succeeded': 'Fertig',
  'run.failed': 'Fehlgeschlagen',
  'run.cancelled': 'Abgebrochen',
  'run.expired': 'Abgelaufen',
  'run.count': '{done} von {total}',
  'run.items': { one: '{count} Element verarbeitet', other: '{count} Elemente verarbeitet' },
  'run.skipped': { one: '{count} Element übersprungen', other: '{count} Elemente übersprungen' },
  'run.left': 'Noch etwa {time}',
  'run.soon': 'Noch wenige Sekunden',
  'run.stalled': 'Noch in Bearbeitung, aber seit {time} ohne Fortschritt.',
  'run.reconnecting': 'Die Verbindung wurde unterbrochen und wird wiederhergestellt…',
  'run.gone': 'Diese Anfrage ist nicht mehr verfügbar. Bitte laden Sie die Seite neu.',

  'step.waiting': 'Ausstehend',
  'step.running': 'Läuft',
  'step.done': 'Fertig in {time}',
  'step.failed': 'Fehlgeschlagen',
  'step.skipped': 'Nicht nötig',

  'notice.no-worker': 'Zurzeit wird nichts bearbeitet. Es geht weiter, sobald unser Dienst wieder läuft.',
  'notice.queue-paused': 'Anfragen wie diese sind vorübergehend angehalten. Ihre behält ihren Platz.',
  'notice.delayed': 'Der Start ist für später geplant.',
  'notice.owner-busy': 'Dies beginnt, sobald eine Ihrer anderen Anfragen fertig ist.',
  'notice.pausing': 'Wird pausiert…',
  'notice.review': 'Es wurde noch nichts importiert. Bitte prüfen Sie, wie die Datei gelesen wird.',
  'notice.handed-back': 'Unser Dienst startet neu. Gleich geht es weiter.',
  'notice.recovered': 'Es gab bei uns eine Unterbrechung. Jetzt geht es weiter.',
  'notice.unknown-job': 'Unser Dienst wird aktualisiert. Danach geht es los.',

  'failure.fault':
    'Bei uns ist ein Fehler aufgetreten. Wenn Sie ihn melden, geben Sie bitte die Anfrage-ID {id} an.',
  'failure.timeout': 'Die Bearbeitung hat zu lange gedauert und wurde beendet.',
  'failure.crashed': 'Die Bearbeitung wurde bei uns wiederholt unterbrochen und daher beendet.',
  'failure.out-of-memory': 'Der Arbeitsspeicher hat nicht ausgereicht. Die Bearbeitung wurde beendet.',
  'failure.lost': 'Die Anfrage wurde aus der Warteschlange entfernt, bevor sie abgeschlossen war.',
  'failure.unknown-job':
    'Diese Art von Anfrage ist zurzeit nicht verfügbar und konnte nicht gestartet werden.',
  'failure.input-gone': 'Die Datei dafür ist nicht mehr gespeichert. Bitte laden Sie sie erneut hoch.',

  'result.download': 'Herunterladen',
  'result.open': 'Ergebnis öffnen',
  'result.view': 'Ansehen',
  'result.until': 'Verfügbar bis {time}',
  'result.expired':
    'Das Ergebnis ist nicht mehr gespeichert. Fordern Sie es erneut an, um ein aktuelles zu erhalten.',
  'result.skipped': 'Übersprungene Elemente herunterladen',
  'result.imported': { one: '{count} Zeile importiert', other: '{count} Zeilen importiert' },
  'result.notImported': { one: '{count} Zeile übersprungen', other: '{count} Zeilen übersprungen' },
  'result.mend': 'Korrigieren Sie die übersprungenen Zeilen in dieser Datei und laden Sie sie dann hoch.',
  'result.skippedRows': 'Übersprungene Zeilen herunterladen',
  'result.more': { one: 'und {count} weiteres Element', other: 'und {count} weitere Elemente' },
  'result.yes': 'Ja',
  'result.no': 'Nein',

  'action.start': 'Starten',
  'action.cancel': 'Abbrechen',
  'action.pause': 'Pausieren',
  'action.resume': 'Fortsetzen',
  'action.retry': 'Erneut versuchen',
  'action.delete': 'Löschen',
  'action.back': 'Zurück zur Anfrage',
  'action.return': 'Zurück',
  'action.again': 'Neu beginnen',

  'upload.choose': 'Datei auswählen oder hierher ziehen',
  'upload.limit': 'Bis zu {size}',
  'upload.tableLimit': 'Excel (.xlsx) oder CSV, bis zu {size}',
  'upload.submit': 'Hochladen',
  'upload.sending': 'Wird hochgeladen…',
  'upload.columns': 'Spalten, in beliebiger Reihenfolge',
  'upload.required': 'erforderlich',
  'upload.text': 'Text',
  'upload.number': 'Zahl',
  'upload.date': 'Datum',
  'upload.datetime': 'Datum und Uhrzeit',
  'upload.boolean': 'Ja oder nein',
  'upload.example': 'Beispieldatei herunterladen',

  'import.checking': 'Datei wird geprüft',
  'import.row': 'Zeile {row}: {reason}',
  'import.rowHeading': 'Zeile im Upload',
  'import.reasonHeading': 'Grund für das Überspringen',
  'import.empty': '„{column}“ ist leer.',
  'import.number': '„{column}“ ist keine Zahl.',
  'import.date': '„{column}“ ist kein Datum wie 2026-03-25.',
  'import.datetime': '„{column}“ ist kein Zeitpunkt wie 2026-03-25 14:30.',
  'import.boolean': '„{column}“ ist weder ja noch nein.',
  'import.error': '„{column}“ enthält einen Fehler oder eine Formel ohne Ergebnis.',
  'import.damaged': '„{column}“ enthält ein beschädigtes Zeichen.',
  'import.digits': '„{column}“ hat in einer Tabellenkalkulation Ziffern verloren.',
  'import.otherWay': '„{column}“ ist anders geschrieben als der Rest der Spalte.',
  'import.extraCells': 'Sie hat mehr Zellen, als es Überschriften gibt.',

  'doubt.column': 'Welche Spalte ist „{column}“?',
  'doubt.format': 'Bedeutet {value} in „{column}“ (Zeile {row}) {one} oder {other}?',
  'doubt.sheet': 'Mehrere Blätter enthalten Daten. Welches soll importiert werden?',
  'doubt.encoding': 'Die Textkodierung der Datei ist nicht sicher. Welche Schreibweise stimmt?',
  'doubt.header':
    'Keine der erwarteten Überschriften wurde gefunden. In welcher Zeile stehen die Überschriften?',
  'doubt.above':
    'Einige Zeilen über den Überschriften in Zeile {row} sehen wie Daten aus. Sie werden ausgelassen.',
  'doubt.total': 'Zeile {row} sieht wie eine Summe aus: „{value}“.',
  'doubt.footer': 'Ab Zeile {row} sieht die Datei wie eine Fußzeile aus: „{value}“.',
  'doubt.subtotals':
    'Zeile {row} sieht wie eine Zwischensumme oder Trennlinie aus: „{value}“. Zeilen dieser Art: {count}.',
  'doubt.leaveOut': 'Auslassen?',
  'doubt.quote':
    'In Zeile {row} verbinden Anführungszeichen mehrere Zeilen zu einer Zelle. Sind es eigene Zeilen, entfernen Sie die Zeichen und laden Sie die Datei erneut hoch.',
  'doubt.secondHeader':
    'Zeile {row} enthält erneut Überschriften, aber für andere Spalten; die Zeilen danach würden falsch gelesen. Teilen Sie die Datei dort und laden Sie die Teile hoch.',
  'doubt.digits':
    'In „{column}“ scheint {value} (Zeile {row}) in einer Tabellenkalkulation Ziffern verloren zu haben. Ist es ein Code, formatieren Sie die Spalte als Text und füllen Sie sie neu aus.',
  'doubt.apostrophe':
    'In „{column}“ beginnt {value} (Zeile {row}) mit einem Apostroph, der als Teil des Textes importiert wird.',
  'doubt.formula':
    'In „{column}“ wurde die Formel in Zeile {row} nicht berechnet. Öffnen Sie die Arbeitsmappe zuerst in einer Tabellenkalkulation und speichern Sie sie.',
  'doubt.readAs': 'In „{column}“ wird {value} (Zeile {row}) als {day} gelesen.',
  'doubt.zone': '„{column}“ nennt eine Zeitzone nur abgekürzt, daher gelten die Zeiten als {zone}.',

  'warning.column': 'Die Datei hat keine Spalte „{column}“, daher ist diese in jeder Zeile leer.',
  'warning.likely': 'Falls „{heading}“ gemeint ist, benennen Sie die Spalte in „{column}“ um.',
  'warning.format':
    'In „{column}“ wird {value} (Zeile {row}) als {one} gelesen, könnte aber {other} bedeuten.',
  'warning.sheet': 'Nur das Blatt „{sheet}“ wird importiert. Auch diese enthalten Daten: {others}.',
  'warning.encoding':
    'Die Textkodierung der Datei ist nicht sicher. Prüfen Sie, ob „{value}“ richtig geschrieben ist.',
  'warning.header': 'Zeile {row} gilt als Überschriftenzeile und wird nicht importiert.',
  'warning.noHeader': 'Es wurden keine Überschriften gefunden, daher wird auch die erste Zeile importiert.',
  'warning.leftOut': 'Dies wird ausgelassen.',
  'warning.kept': 'Dies wird wie jede andere Zeile gelesen.',
  'warning.skippedLimit':
    'Die Datei der übersprungenen Zeilen hat ihre Grenze von {count} Zeichen erreicht; die späteren fehlen darin.',

  'review.open': 'Import prüfen',
  'review.intro': 'Ohne Ihre Bestätigung wird nichts importiert.',
  'review.questions': 'Bitte prüfen',
  'review.preview': 'So werden die Zeilen gelesen',
  'review.row': 'Zeile',
  'review.leftOut': 'Ausgelassen',
  'review.leaveOut': 'Auslassen',
  'review.keep': 'Behalten',
  'review.more': 'Ändern, wie die Datei gelesen wird',
  'review.sheet': 'Blatt',
  'review.encoding': 'Textkodierung',
  'review.delimiter': 'Zwischen den Zellen',
  'review.comma': 'Komma',
  'review.semicolon': 'Semikolon',
  'review.tab': 'Tabulator',
  'review.noDelimiter': 'Nichts: Es gibt nur eine Spalte',
  'review.headerRow': 'Überschriften',
  'review.noHeader': 'Die Datei hat keine Überschriften',
  'review.column': 'Spalte {letter}',
  'review.noColumn': 'Nicht in dieser Datei',
  'review.format': 'In „{column}“ bedeutet {value}',
  'review.needsColumn': 'Wählen Sie die Spalte, die „{column}“ enthält.',
  'review.good': { one: '{count} Zeile wird importiert', other: '{count} Zeilen werden importiert' },
  'review.bad': { one: '{count} Zeile wird übersprungen', other: '{count} Zeilen werden übersprungen' },
  'review.update': 'Vorschau aktualisieren',
  'review.import': { one: '{count} Zeile importieren', other: '{count} Zeilen importieren' },
  'review.importAll': 'Importieren',

  'file.empty': 'Die Datei ist leer.',
  'file.notTable':
    'Diese Datei ist keine Tabelle. Laden Sie eine Excel-Arbeitsmappe (.xlsx) oder eine CSV-Datei hoch.',
  'file.otherFormat':
    'Formate wie .xls, .xlsb und .ods sind nicht lesbar. Speichern Sie die Datei als .xlsx oder CSV und laden Sie diese hoch.',
  'file.protected':
    'Die Arbeitsmappe ist mit einem Passwort geschützt. Speichern Sie eine Kopie ohne Passwort und laden Sie diese hoch.',
  'file.damaged':
    'Die Datei ist beschädigt. Öffnen Sie sie, speichern Sie sie erneut als .xlsx oder CSV und laden Sie diese hoch.',
  'file.encoding':
    'Die Zeichenkodierung der Datei ist unklar. Speichern Sie sie als „CSV UTF-8“ oder .xlsx und laden Sie diese hoch.',
  'file.quote':
    'In Zeile {row} wird ein Anführungszeichen nicht am Ende der Zelle geschlossen. Korrigieren Sie das und laden Sie die Datei erneut hoch.',
  'file.noSheet': 'Die Arbeitsmappe hat kein Blatt „{sheet}“. Vorhanden sind: {found}.',
  'file.missingColumns':
    'Fehlende Spalten: {missing}. Die Datei enthält: {found}. Korrigieren Sie die Überschriften und laden Sie sie erneut hoch.',
  'file.columnTwice':
    'Mehrere Spalten kommen für „{column}“ infrage. Behalten Sie eine und laden Sie die Datei erneut hoch.',
  'file.ambiguousDate':
    'In „{column}“ ist {value} (Zeile {row}) mehrdeutig: Tag oder Monat könnte zuerst stehen. Schreiben Sie Daten wie 2026-03-25 oder ändern Sie die Überschrift in „{one}“ oder „{other}“.',
  'file.ambiguousNumber':
    'In „{column}“ ist {value} (Zeile {row}) mehrdeutig: Es könnten Tausender oder Nachkommastellen sein. Laden Sie die Datei als .xlsx hoch oder ändern Sie die Überschrift in „{one}“ oder „{other}“.',
  'file.manyRows':
    'Die Datei hat mehr Zeilen als die erlaubten {count}. Teilen Sie sie auf und laden Sie die Teile hoch.',
  'file.manyColumns': 'Die Datei hat mehr Spalten als die erlaubten {count}.',
  'file.longCell':
    'Zeile {row} ist zu lang oder enthält ein nie geschlossenes Anführungszeichen. Eine Zelle darf {count} Zeichen haben, eine Zeile {limit}.',
  'file.tooLarge':
    'Die Datei ist entpackt zu groß: Die Grenze liegt bei {count} MB. Teilen Sie sie auf oder speichern Sie sie als CSV.',
  'file.manyBlanks': 'Die Datei hat mehr leere Zeilen als die erlaubten {count}.',
  'file.longText': 'Die Arbeitsmappe enthält einen Text mit mehr als den erlaubten {count} Zeichen.',
  'file.manySheets':
    'Die Arbeitsmappe hat mehr Blätter als die erlaubten {count}. Speichern Sie das Blatt als CSV.',
  'file.manyTexts':
    'Die Arbeitsmappe hat mehr verschiedene Texte als die erlaubten {count}. Speichern Sie das Blatt als CSV.',
  'file.manyStyles':
    'Die Arbeitsmappe hat mehr Formate oder Verknüpfungen als die erlaubten {count}. Speichern Sie das Blatt als CSV.',
  'file.manyMerges':
    'Die Arbeitsmappe hat mehr verbundene Bereiche als die erlaubten {count}. Speichern Sie das Blatt als CSV.',
  'file.manyParts':
    'Die Arbeitsmappe hat mehr Bestandteile als die erlaubten {count}. Speichern Sie das Blatt als CSV.',
  'file.deepXml':
    'Die Arbeitsmappe hat mehr Verschachtelungsebenen als die erlaubten {count}. Speichern Sie das Blatt als CSV.',

  'email.offer': 'Per E-Mail benachrichtigen, sobald fertig',
  'email.offerReady': 'Link per E-Mail erhalten',
  'email.offerAgain': 'Weitere E-Mail senden',
  'email.to': 'An:',
  'email.intro':
    'Sie müssen nicht warten: Wir senden Ihnen einen Link per E-Mail, sobald das Ergebnis bereitsteht.',
  'email.address': 'E-Mail-Adresse',
  'email.password': 'Passwort festlegen',
  'email.hint':
    'Sie benötigen es, um den Link zu öffnen. Mindestens 8 Zeichen; bitte keines, das Sie anderswo verwenden.',
  'email.submit': 'Link per E-Mail senden',
  'email.requested':
    'Wir senden Ihnen eine E-Mail, sobald das Ergebnis bereitsteht. Sie können diesen Tab schließen.',
  'email.sending': 'Die E-Mail wird gesendet… Sie können diesen Tab schließen.',
  'email.sent': 'Die E-Mail wurde gesendet.',
  'email.failed': 'Die E-Mail konnte nicht zugestellt werden.',
  'email.missing': 'Geben Sie eine E-Mail-Adresse ein.',
  'email.invalid': 'Geben Sie eine Adresse wie name@example.com ein.',
  'email.several': 'Geben Sie nur eine Adresse ein.',
  'email.lineBreak': 'Eine Adresse darf keinen Zeilenumbruch enthalten.',
  'email.notAllowed': 'An diese Adresse können keine Links gesendet werden.',
  'password.short': 'Verwenden Sie mindestens 8 Zeichen.',
  'password.long': 'Verwenden Sie höchstens 120 Zeichen.',
  'password.show': 'Anzeigen',
  'password.hide': 'Verbergen',

  'mail.readySubject': 'Fertig: {title}',
  'mail.ready': 'Das Ergebnis Ihrer Anfrage steht bereit.',
  'mail.size': 'Größe: {size}',
  'mail.password':
    'Der Link lässt sich mit dem Passwort öffnen, das beim Anfordern dieser E-Mail festgelegt wurde.',
  'mail.failedSubject': 'Fehlgeschlagen: {title}',
  'mail.failed': 'Ihre Anfrage konnte nicht abgeschlossen werden. Bitte stellen Sie sie erneut.',
  'mail.reviewSubject': 'Bitte prüfen: {title}',
  'mail.review': 'Ihre Datei wurde gelesen. Bitte prüfen Sie sie, bevor etwas importiert wird.',
  'mail.ignore': 'Falls Sie diese E-Mail nicht erwartet haben, können Sie sie ignorieren.',

  'link.title': 'Geben Sie Ihr Passwort ein',
  'link.intro': 'Verwenden Sie das Passwort, das beim Anfordern der E-Mail festgelegt wurde.',
  'link.password': 'Passwort',
  'link.submit': 'Entsperren',
  'link.wrong': 'Das Passwort ist nicht richtig.',
  'link.unlocked': 'Entsperrt',

  'history.title': 'Verlauf',
  'history.empty': 'Noch keine Einträge. Ihre Anfragen erscheinen auf dieser Seite.',
  'history.older': 'Ältere',
  'history.newest': 'Neueste',
  'history.requested': 'Angefordert am {time}',
  'history.started': 'Gestartet am {time}',
  'history.ended': 'Beendet am {time}',
  'history.took': 'dauerte {time}',

  'problem.notFound.title': 'Nicht gefunden',
  'problem.notFound':
    'Prüfen Sie die Adresse. Der Inhalt wurde möglicherweise gelöscht oder gehört zu einem anderen Konto.',
  'problem.signIn.title': 'Bitte melden Sie sich an',
  'problem.signIn': 'Melden Sie sich an und öffnen Sie diese Seite dann erneut.',
  'problem.origin.title': 'Anfrage abgelehnt',
  'problem.origin': 'Diese Anfrage kam von einer anderen Website.',
  'problem.args.title': 'Diese Anfrage ist ungültig',
  'problem.args': 'Gehen Sie zurück und korrigieren Sie Folgendes.',
  'problem.input.title': 'Die Datei wurde nicht angenommen',
  'problem.inputMissing': 'Wählen Sie eine Datei aus.',
  'problem.inputBroken': 'Die Datei ist nicht angekommen. Bitte versuchen Sie es erneut.',
  'problem.inputTooLarge': 'Die Datei ist zu groß. Erlaubt sind {size}.',
  'problem.formTooLarge': 'Die Felder des Formulars sind zu lang oder zu zahlreich.',
  'problem.state.title': 'Zurzeit nicht möglich',
  'problem.state': 'Der Status hat sich seit dem Laden der Seite geändert.',
  'problem.limit.title': 'Bitte versuchen Sie es später erneut',
  'problem.runsPerOwner':
    'Sie haben zu viele offene Anfragen. Warten Sie, bis eine beendet ist, oder brechen Sie eine ab.',
  'problem.queueLength': 'Zurzeit warten zu viele Anfragen.',
  'problem.mailsPerRun': 'Für diese Anfrage können keine weiteren E-Mails gesendet werden.',
  'problem.mailsPerSender': 'Sie haben zu viele E-Mails angefordert. Versuchen Sie es in {time} erneut.',
  'problem.passwordTries':
    'Es wurde zu oft ein falsches Passwort eingegeben. Versuchen Sie es in {time} erneut.',
  'problem.unavailable.title': 'Gleich wieder da',
  'problem.unavailable': 'Der Dienst ist gerade nicht erreichbar. Bitte versuchen Sie es in Kürze erneut.',
  'problem.fault.title': 'Ein Fehler ist aufgetreten',
  'problem.expired.title': 'Dieser Inhalt ist abgelaufen',
  'problem.fileMissing.title': 'Die Datei ist nicht verfügbar',
  'problem.fileMissing':
    'Sie ist noch nicht fertig oder wurde entfernt. Möglicherweise müssen Sie sie erneut anfordern.',
  'problem.linkDamaged.title': 'Dieser Link funktioniert nicht',
  'problem.linkDamaged': 'Der Link ist beschädigt. Kopieren Sie ihn noch einmal unverändert aus der E-Mail.',
  'problem.linkCut':
    'Der Link ist unvollständig. Kopieren Sie ihn ganz aus der E-Mail; er kann über zwei Zeilen gehen.',
  'problem.ticket': 'Dieser Download ist abgelaufen. Bitte gehen Sie zurück und starten Sie ihn erneut.',
  'problem.grantExpired': 'Dieser Download ist abgelaufen. Öffnen Sie den Link in der E-Mail erneut.',
}
