// A field that both a colleague and this form have changed. Nothing is saved until one of the two is chosen.
import { diffWordsWithSpace } from 'diff'
import type { VNode } from 'preact'
import { useMemo } from 'preact/hooks'
import { Nothing } from '../ui/basics.js'

export type Side = 'theirs' | 'mine'

/** Two texts with next to nothing in common would take long to compare, and are shown unmarked. */
const MOST_DIFFERENCES = 2000

interface ClashProps {
  name: string
  label: string
  texts: Record<Side, string>
  chosen: Side | undefined
  onChoose(side: Side): void
}

export function Clash({ name, label, texts, chosen, onChoose }: ClashProps): VNode {
  const parts = useMemo(
    () => diffWordsWithSpace(texts.theirs, texts.mine, { maxEditLength: MOST_DIFFERENCES }),
    [texts.theirs, texts.mine],
  )
  function version(side: Side, choice: string): VNode {
    const own = parts?.filter(({ added, removed }) => (side === 'mine' ? !removed : !added))
    const marked = own?.map(({ added, removed, value }) =>
      added || removed ? <mark>{value}</mark> : value,
    )
    return (
      <div>
        <label>
          <input
            type="radio"
            name={`${name} version`}
            checked={chosen === side}
            onChange={() => onChoose(side)}
          />
          {choice}
        </label>
        <p class="version">{texts[side] === '' ? <Nothing /> : (marked ?? texts[side])}</p>
      </div>
    )
  }
  return (
    <fieldset class="clash">
      <legend>{label}: you both changed this</legend>
      {version('theirs', 'Keep theirs')}
      {version('mine', 'Use mine')}
    </fieldset>
  )
}
