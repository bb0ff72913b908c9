import type { ComponentChildren, VNode } from 'preact'
import type { Query } from '../../../client/query.js'
import type { Identifier, ListDocument, Row } from '../api/documents.js'
import { Names } from '../api/names.js'
import { list, pageIn } from '../api/reads.js'
import { useLoad } from '../state/loading.js'
import { changed, go, view } from '../state/view.js'
import { Loaded } from '../ui/states.js'
import { counted } from '../words.js'

/** How many rows precede this page, where its parameters say so. */
function rowsBefore(): number | undefined {
  const [number, size, offset] = ['number', 'size', 'offset'].map((name) =>
    view().get(`page[${name}]`),
  )
  if (Object.keys(pageIn(location.href)).length === 0) return 0
  return offset ? Number(offset) : number && size ? (Number(number) - 1) * Number(size) : undefined
}

function summaryOf({ data, links = {}, meta }: ListDocument, type: string): string {
  if (!(links.prev ?? links.next)) return counted(type, data.length)
  const before = rowsBefore()
  const range =
    before === undefined
      ? String(data.length)
      : `${(before + 1).toLocaleString()}–${(before + data.length).toLocaleString()}`
  return meta?.total === undefined ? `Showing ${range}` : `${range} of ${counted(type, meta.total)}`
}

interface PagerProps {
  summary: string
  /** Each button's text, and the view that it leads to, if any. */
  steps: Record<string, string | null | undefined>
}

export function Pager({ summary, steps }: PagerProps): VNode {
  function turn(url: string, button: HTMLElement): void {
    go(url)
    const listing = button.closest('.listing')
    if (listing && listing.getBoundingClientRect().top < 0) listing.scrollIntoView()
  }
  return (
    <nav class="pager" aria-label="Pages">
      <p aria-live="polite">{summary}</p>
      {Object.values(steps).some(Boolean) &&
        Object.entries(steps).map(([text, url]) => (
          <button disabled={!url} onClick={({ currentTarget }) => url && turn(url, currentTarget)}>
            {text}
          </button>
        ))}
    </nav>
  )
}

interface ListingProps<Item> {
  /** What the pager counts. */
  type: string
  path: string
  /** The filters and the order for the current view. */
  query: Query
  /** The view to offer when the API refuses this one. */
  reset: string
  empty: VNode
  /** Makes the page's items of its rows. */
  itemsOf(rows: Row[], signal: AbortSignal): Item[] | Promise<Item[]>
  mentionedBy(item: Item): Identifier[]
  children: (items: Item[], names: Names) => ComponentChildren
}

/** Loads the view's page of rows and shows one of four states: loading, rows, empty or failed. */
export function Listing<Item>(props: ListingProps<Item>): VNode {
  const loading = useLoad(async (signal) => {
    const page = pageIn(location.href)
    const document = await list(props.path, { ...props.query, ...page }, signal)
    const { data } = document
    // The last rows of a later page have gone.
    if (data.length === 0 && Object.keys(page).length > 0 && !signal.aborted) go(changed({}), true)
    const items = await props.itemsOf(data, signal)
    const names = await new Names().add(data).load(items.flatMap(props.mentionedBy), signal)
    return { ...document, items, names, summary: summaryOf(document, props.type) }
  })
  const step = (link: string | null | undefined): string | undefined =>
    link ? changed(pageIn(link)) : undefined
  return (
    <Loaded of={loading} class="listing" label="Results" reset={props.reset}>
      {({ data, items, links, names, summary }) => (
        <>
          {data.length === 0 ? props.empty : props.children(items, names)}
          {data.length > 0 && (
            <Pager
              summary={summary}
              steps={{ Previous: step(links?.prev), Next: step(links?.next) }}
            />
          )}
          <p class="unseen" aria-live="polite">
            {data.length === 0 && 'Nothing found'}
          </p>
        </>
      )}
    </Loaded>
  )
}
