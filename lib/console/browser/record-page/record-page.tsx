import type { VNode } from 'preact'
import { ActionButtons } from '../actions/buttons.js'
import type { RecordFacts } from '../answers.js'
import { description, isAccount, isModerated, isTrashed, may, mentionedBy } from '../api/model.js'
import { Names } from '../api/names.js'
import { fetchRecord, type Version } from '../api/reads.js'
import { ask, hasStatus } from '../api/request.js'
import type { FieldDescription, ResourceDescription } from '../description.js'
import { editableFields, openForm } from '../editing/form.js'
import { StateBadges } from '../records/status.js'
import { ownFields, Value, valueOf } from '../records/values.js'
import { useLoad } from '../state/loading.js'
import { urlOf } from '../state/view.js'
import { Link } from '../ui/basics.js'
import { Heading } from '../ui/heading.js'
import { Icon } from '../ui/icon.js'
import { report } from '../ui/notices.js'
import { Card, Loaded, State } from '../ui/states.js'
import { capitalized, fieldLabel, shortened, singular, words } from '../words.js'
import { Causes } from './causes.js'
import { Related } from './related.js'
import { Activity, Bans, History } from './timelines.js'

interface RecordProps {
  resource: ResourceDescription
  version: Version
  names: Names
}

function EditButton({ resource, version, names }: RecordProps): VNode | null {
  const { row } = version
  const fields = editableFields(resource, version)
  if (!may(row, 'update') || !resource.actions.update || fields.length === 0) return null
  const edit = (): void =>
    openForm({
      resource,
      version,
      fields,
      names,
      title: `Edit ${names.full(row)}`,
      introduction: isTrashed(row) ? 'It is hidden, and saving does not restore it.' : undefined,
      button: 'Save',
      action: 'update',
      done: () => report('Saved.'),
    })
  return (
    <button onClick={edit}>
      <Icon name="edit" />
      Edit
    </button>
  )
}

function Fields({ resource, version: { row }, names }: RecordProps): VNode {
  const listed = new Set([...resource.fields.map(({ name }) => name), resource.trash?.field])
  // Lists lack the attributes that are `singleOnly`, and so does the description.
  const others = Object.keys(row.attributes ?? {}).filter((name) => !listed.has(name))
  const fields: FieldDescription[] = [
    ...ownFields(resource).filter(
      ({ name }) => name in { ...row.attributes, ...row.relationships },
    ),
    ...others.map((name) => ({ name, kind: 'other' as const })),
  ]
  return (
    <Card title="Details">
      <dl class="details">
        <dt>ID</dt>
        <dd>{row.id}</dd>
        {fields.map((field) => (
          <>
            <dt>{fieldLabel(field)}</dt>
            <dd>
              <Value value={valueOf(row, field)} kind={field.kind} names={names} />
            </dd>
          </>
        ))}
      </dl>
    </Card>
  )
}

function Record(props: RecordProps & { facts: RecordFacts }): VNode {
  const { resource, names, facts } = props
  const { row } = props.version
  const title = names.title(row) ?? capitalized(names.full(row))
  return (
    <>
      <div class="record-head">
        <div class="record-title">
          <Heading title={shortened(title, 120)} />
          <StateBadges row={row} />
        </div>
        <div class="buttons" role="group" aria-label="Actions">
          <EditButton {...props} />
          <ActionButtons rows={[row]} names={names} place="page" />
        </div>
      </div>
      <Causes row={row} facts={facts} parents={names} />
      <div class="columns">
        <div class="stack">
          <Fields {...props} />
          {facts.bans && <Bans bans={facts.bans} />}
        </div>
        <div class="stack">
          {row.type === description.usersType && <Activity userId={row.id} />}
          <History of={row} withoutBans={facts.bans !== null} editable={may(row, 'update')} />
        </div>
      </div>
      <Related
        resource={resource}
        title={isAccount(resource) ? 'Their content' : 'Related records'}
        counts={facts.related}
        of={row}
        hidden={isTrashed(row)}
      />
    </>
  )
}

/** The log outlives its subjects, so it may tell what became of this one. */
function Missing({ type, id }: { type: string; id: string }): VNode {
  return (
    <>
      <Heading title={shortened(capitalized(`${singular(type)} ${id}`))} />
      <div class="card">
        <State
          icon="search"
          heading="It is not here"
          text="It was deleted forever, never existed, or your account may not see it."
        />
      </div>
      <History of={{ type, id }} />
    </>
  )
}

export function RecordPage({ resource, id }: { resource: ResourceDescription; id: string }): VNode {
  const { type } = resource
  const loading = useLoad(async (signal) => {
    try {
      const [version, facts] = await Promise.all([
        fetchRecord(resource, id, signal),
        ask<RecordFacts>('record', { type, id }, signal),
      ])
      const names = await new Names().add([version.row]).load(mentionedBy(version.row), signal)
      return { version, facts, names }
    } catch (error) {
      if (hasStatus(error, 404)) return null
      throw error
    }
  })
  const plural = capitalized(words(type))
  return (
    <>
      <p class="crumb">
        {isModerated(resource) ? <Link href={urlOf({ type })}>{plural}</Link> : plural}
        <Icon name="right" />
        <span>{id}</span>
      </p>
      <Loaded of={loading} class="stack record">
        {(found) =>
          found ? <Record resource={resource} {...found} /> : <Missing type={type} id={id} />
        }
      </Loaded>
    </>
  )
}
